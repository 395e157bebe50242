//! The nonzero entries of a sparse vector.

use ndarray::ArrayView1;

use super::axis::{Chart, RULE, Scale, range};
use super::canvas::{Anchor, Area, CHARACTER, Canvas, RESULT, shorten};
use crate::input::Labels;

const MAX_BARS: usize = 40;
const ROW: f64 = 24.0;
const POSITIVE: &str = "#3b6ea5";

/// Draws the nonzero values, the largest in size first. `name` says what a value is, such as "weight".
pub fn bars(title: &str, name: &str, labels: Option<&Labels>, values: ArrayView1<f64>) -> String {
    let mut shown: Vec<(usize, f64)> =
        values.iter().copied().enumerate().filter(|&(_, value)| value != 0.0 && value.is_finite()).collect();
    let nonzeros = shown.len();
    shown.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    shown.truncate(MAX_BARS);
    let label = |index: usize| match labels.and_then(|labels| labels.names.get(index)) {
        Some(label) => shorten(label, 28),
        None => (index + 1).to_string(),
    };
    let longest = shown.iter().map(|&(index, _)| label(index).chars().count()).max().unwrap_or(0);
    let (left, height) = (40.0 + 1.15 * CHARACTER * longest as f64, ROW * shown.len().max(1) as f64);
    let area = Area { left, top: 72.0, width: 670.0 - left, height };

    let (low, high) = range(shown.iter().map(|&(_, value)| value)).unwrap_or((0.0, 1.0));
    let mut rows = Scale::between(0.0, 1.0);
    rows.ticks.clear();
    let chart = Chart { area, x: Scale::between(1.03 * low.min(0.0), 1.03 * high.max(0.0)), y: rows };
    let mut canvas = Canvas::new(760.0, area.bottom() + 56.0, title);
    let rest = if nonzeros > MAX_BARS { format!("; the largest {MAX_BARS} are shown") } else { String::new() };
    canvas.text((20.0, 48.0), Anchor::Start, &format!("Nonzero: {nonzeros} of {}{rest}", values.len()));
    chart.draw(&mut canvas, name, "");

    let zero = chart.point((0.0, 0.0)).0;
    for (row, &(index, value)) in shown.iter().enumerate() {
        let (end, y) = (chart.point((value, 0.0)).0, area.top + ROW * (row as f64 + 0.5));
        let bar = Area { left: end.min(zero), top: y - 8.0, width: (end - zero).abs().max(1.0), height: 16.0 };
        canvas.rectangle(bar, if value > 0.0 { POSITIVE } else { RESULT });
        canvas.text((area.left - 8.0, y), Anchor::End, &label(index));
        canvas.text((bar.right() + 6.0, y), Anchor::Start, &three_digits(value));
    }
    canvas.lines([[(zero, area.top), (zero, area.bottom())]], RULE, 1.0);
    canvas.finish()
}

fn three_digits(value: f64) -> String {
    if (1e-3..1e6).contains(&value.abs()) {
        format!("{value:.*}", (2.0 - value.abs().log10().floor()).max(0.0) as usize)
    } else {
        format!("{value:.2e}")
    }
}
