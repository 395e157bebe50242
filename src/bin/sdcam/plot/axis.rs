//! Scales, ticks and the frame of a chart.

use super::canvas::{Anchor, Area, Canvas, Point, shorten};
use crate::input::Labels;

const GRID: &str = "#e6eaee";
pub(super) const RULE: &str = "#7c8794";

/// A range of values that is never empty, with labelled ticks.
pub(super) struct Scale {
    low: f64,
    high: f64,
    pub ticks: Vec<(f64, String)>,
}

impl Scale {
    /// Exactly the range given, widened only if it is too narrow to divide.
    pub(super) fn between(low: f64, high: f64) -> Self {
        // Within these bounds, differences neither overflow nor vanish.
        let (mut low, mut high) = (low.clamp(-1e307, 1e307), high.clamp(-1e307, 1e307));
        let size = low.abs().max(high.abs());
        if high - low <= (1e-12 * size).max(1e-300) {
            let margin = if size < 1e-290 { 1.0 } else { 0.1 * size };
            (low, high) = (low - margin, high + margin);
        }
        let rough = (high - low) / 7.0;
        let power = rough.log10().floor();
        let unit = 10_f64.powf(power);
        let (step, power) = match [1.0, 2.0, 5.0].into_iter().find(|factor| factor * unit >= rough) {
            Some(factor) => (factor * unit, power as i32),
            None => (10.0 * unit, power as i32 + 1),
        };
        let multiples = (low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64;
        let ticks = multiples.map(|multiple| multiple as f64 * step).map(|value| (value, tick(value, power, size)));
        Self { low, high, ticks: ticks.collect() }
    }

    /// The range of the finite values, with a margin.
    pub(super) fn around(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = range(values).unwrap_or((0.0, 1.0));
        let margin = 0.05 * high - 0.05 * low;
        Self::between(low - margin, high + margin)
    }

    /// Positions from 1 to `count`, each in the middle of a unit, shown by their labels if they have any.
    pub(super) fn positions(count: usize, labels: Option<&Labels>) -> Self {
        let mut scale = Self::between(0.5, count.max(1) as f64 + 0.5);
        scale.ticks.retain(|(value, _)| (value - value.round()).abs() < 1e-6);
        for (value, text) in &mut scale.ticks {
            let position = value.round() as usize;
            let label = labels.and_then(|labels| labels.names.get(position - 1));
            *text = label.map_or_else(|| position.to_string(), |label| shorten(label, 16));
        }
        scale
    }

    /// Whole decades around some base-10 logarithms.
    pub(super) fn decades(logarithms: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = range(logarithms).unwrap_or((0.0, 1.0));
        let (low, high) = (low.floor() as i32, high.floor() as i32 + 1);
        let powers = (low..=high).rev().step_by((high - low) as usize / 8 + 1);
        let text = |power: i32| if power.abs() <= 3 { 10_f64.powi(power).to_string() } else { format!("1e{power}") };
        let ticks = powers.map(|power| (f64::from(power), text(power)));
        Self { low: low.into(), high: high.into(), ticks: ticks.collect() }
    }

    /// Where a value lies, from 0 to 1.
    pub(super) fn fraction(&self, value: f64) -> f64 {
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }
}

/// The least and the greatest of the finite values.
pub(super) fn range(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.map(|value| (value, value)).reduce(|(low, high), (value, _)| (low.min(value), high.max(value)))
}

/// A multiple of 10^`power`, in the notation that suits an axis whose values reach `size`.
fn tick(value: f64, power: i32, size: f64) -> String {
    if value == 0.0 {
        "0".to_owned()
    } else if (1e-3..1e7).contains(&size) {
        format!("{value:.*}", (-power).max(0) as usize)
    } else {
        format!("{value:.*e}", ((value.abs().log10() + 1e-9).floor() - f64::from(power)).clamp(0.0, 15.0) as usize)
    }
}

/// An area of the page with a scale along each side.
pub(super) struct Chart {
    pub area: Area,
    pub x: Scale,
    pub y: Scale,
}

impl Chart {
    pub(super) fn point(&self, (x, y): Point) -> Point {
        let area = self.area;
        (area.left + area.width * self.x.fraction(x), area.bottom() - area.height * self.y.fraction(y))
    }

    /// Draws the grid, the ticks and the titles of the axes.
    pub(super) fn draw(&self, canvas: &mut Canvas, x_title: &str, y_title: &str) {
        let area = self.area;
        for (value, text) in &self.y.ticks {
            let y = self.point((0.0, *value)).1;
            canvas.lines([[(area.left, y), (area.right(), y)]], GRID, 1.0);
            canvas.text((area.left - 8.0, y), Anchor::End, text);
        }
        for (value, text) in &self.x.ticks {
            let x = self.point((*value, 0.0)).0;
            canvas.lines([[(x, area.top), (x, area.bottom())]], GRID, 1.0);
            canvas.lines([[(x, area.bottom()), (x, area.bottom() + 4.0)]], RULE, 1.0);
            canvas.text((x, area.bottom() + 15.0), Anchor::Middle, text);
        }
        canvas.lines([[(area.left, area.bottom()), (area.right(), area.bottom())]], RULE, 1.0);
        canvas.text((area.centre().0, area.bottom() + 38.0), Anchor::Middle, x_title);
        canvas.text((area.left - 66.0, area.centre().1), Anchor::Upright, y_title);
    }
}
