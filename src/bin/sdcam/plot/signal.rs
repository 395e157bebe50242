//! A noisy signal and the step function fitted to it.

use ndarray::{ArrayView1, Axis};

use super::axis::{Chart, Scale, range};
use super::canvas::{Area, Canvas, Mark, Point};
use super::{INPUT, RESULT};
use crate::input::Labels;

const AREA: Area = Area { left: 86.0, top: 64.0, width: 840.0, height: 320.0 };

/// Longer inputs are drawn as the band between their extremes.
const MAX_DOTS: usize = 6000;

/// How many groups a long series is cut into: two per pixel.
const GROUPS: usize = 2 * AREA.width as usize;

/// Draws the samples of `input`, which may be empty, under the steps of `fitted`. `name` is the vertical axis's title.
pub fn signal(
    title: &str,
    name: &str,
    labels: Option<&Labels>,
    input: ArrayView1<f64>,
    fitted: ArrayView1<f64>,
) -> String {
    let x = Scale::positions(input.len().max(fitted.len()), labels);
    let chart = Chart { area: AREA, x, y: Scale::around(input.iter().chain(&fitted).copied()) };
    let mut canvas = Canvas::new(AREA.right() + 34.0, AREA.bottom() + 56.0, title);
    let heading = labels.map(|labels| labels.heading.as_str()).filter(|heading| !heading.is_empty());
    chart.draw(&mut canvas, heading.unwrap_or("sample"), name);

    let key = if input.len() <= MAX_DOTS {
        let samples = input.indexed_iter().filter(|(_, value)| value.is_finite());
        let points = samples.map(|(index, &value)| chart.point((index as f64 + 1.0, value)));
        canvas.dots(points, INPUT, if input.len() <= 300 { 5.0 } else { 2.5 });
        (Mark::Dot, INPUT, "input")
    } else {
        let bars = groups(input).filter_map(|(start, group)| {
            let ((low, high), middle) = (range(group.iter().copied())?, start + group.len() as f64 / 2.0);
            Some([chart.point((middle, low)), chart.point((middle, high))])
        });
        canvas.lines(bars, INPUT, 1.2);
        (Mark::Patch, INPUT, "range of the input")
    };
    canvas.lines([steps(fitted).into_iter().map(|point| chart.point(point))], RESULT, 2.0);
    canvas.legend(AREA, &[key, (Mark::Line, RESULT, "fit")][usize::from(input.is_empty())..]);
    canvas.finish()
}

/// Runs of neighbouring samples, each with the position of its left edge.
fn groups(values: ArrayView1<'_, f64>) -> impl Iterator<Item = (f64, ArrayView1<'_, f64>)> {
    let size = values.len().div_ceil(GROUPS).max(1);
    (0..values.len()).step_by(size).map(move |start| {
        let end = values.len().min(start + size);
        (start as f64 + 0.5, values.slice_axis_move(Axis(0), (start..end).into()))
    })
}

/// The corners of the step line. Each group keeps its extremes, so that no spike is lost.
fn steps(values: ArrayView1<f64>) -> Vec<Point> {
    let mut corners: Vec<Point> = Vec::new();
    for (start, group) in groups(values) {
        let Some((low, high)) = range(group.iter().copied()) else { continue };
        let last = group.iter().copied().rfind(|value| value.is_finite()).unwrap_or(high);
        let end = start + group.len() as f64;
        match corners.last_mut() {
            Some(corner) if corner.1 == low && low == high => corner.0 = end,
            _ => corners.extend([(start, low), (start, high), (start, last), (end, last)]),
        }
    }
    corners.dedup();
    corners
}
