//! A noisy signal and the steps or the broken line fitted to it.

use ndarray::{ArrayView1, ArrayView2, Axis};

use super::axis::{Chart, RULE, Scale, range};
use super::canvas::{Area, Canvas, INPUT, Mark, Point, RESULT};
use crate::input::Labels;

const AREA: Area = Area { left: 86.0, top: 64.0, width: 840.0, height: 320.0 };

/// The room to the right of a chart and below it.
const MARGIN: Point = (34.0, 56.0);

/// More channels would make the page too long to read, and more rules would hide the samples.
const MAX_PANELS: usize = 8;
const MAX_RULES: usize = 100;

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
    let mut canvas = Canvas::new(AREA.right() + MARGIN.0, AREA.bottom() + MARGIN.1, title);
    let chart = draw_input(&mut canvas, AREA, name, labels, input, fitted);
    canvas.lines([steps(fitted).into_iter().map(|point| chart.point(point))], RESULT, 2.0);
    canvas.finish()
}

/// Draws each channel, a column of `input` and of `fitted`, in a panel of its own, with a rule at the first row of each
/// later segment. With `slope` the fit is a broken line whose knots are those rows.
pub fn changes(
    title: &str,
    names: &[String],
    labels: Option<&Labels>,
    input: ArrayView2<f64>,
    fitted: ArrayView2<f64>,
    starts: &[usize],
    slope: bool,
) -> String {
    let panels = names.len().min(MAX_PANELS);
    let title = if panels < names.len() { format!("{title}, in the first {panels} channels") } else { title.into() };
    let height = if panels > 1 { AREA.height / 2.0 } else { AREA.height };
    let area = |panel: usize| Area { top: AREA.top + panel as f64 * (height + MARGIN.1), height, ..AREA };
    let mut canvas = Canvas::new(AREA.right() + MARGIN.0, area(panels).top, &title);
    for (panel, name) in names.iter().enumerate().take(panels) {
        let (area, fitted) = (area(panel), fitted.column(panel));
        let chart = draw_input(&mut canvas, area, name, labels, input.column(panel), fitted);
        let mut corners = steps(fitted);
        if starts.len() <= MAX_RULES {
            let across = |start: &usize| chart.point((*start as f64 + if slope { 1.0 } else { 0.5 }, 0.0)).0;
            canvas.lines(starts.iter().map(across).map(|x| [(x, area.top), (x, area.bottom())]), RULE, 1.0);
        }
        if slope && starts.len() <= GROUPS {
            // The row before a start is a corner too where a group ends there.
            let rows = starts.iter().flat_map(|start| [start - 1, *start]);
            let rows = [0].into_iter().chain(rows).chain(fitted.len().checked_sub(1));
            corners =
                rows.filter_map(|row| Some((row as f64 + 1.0, *fitted.get(row).filter(|x| x.is_finite())?))).collect();
        }
        canvas.lines([corners.into_iter().map(|point| chart.point(point))], RESULT, 2.0);
    }
    canvas.finish()
}

/// Draws a chart with room for the fit, and the samples in it. The topmost one has the legend.
fn draw_input(
    canvas: &mut Canvas,
    area: Area,
    name: &str,
    labels: Option<&Labels>,
    input: ArrayView1<f64>,
    fitted: ArrayView1<f64>,
) -> Chart {
    let x = Scale::positions(input.len().max(fitted.len()), labels);
    let chart = Chart { area, x, y: Scale::around(input.iter().chain(&fitted).copied()) };
    let heading = labels.map(|labels| labels.heading.as_str()).filter(|heading| !heading.is_empty());
    chart.draw(canvas, heading.unwrap_or("sample"), name);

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
    if area.top == AREA.top {
        canvas.legend(area, &[key, (Mark::Line, RESULT, "fit")][usize::from(input.is_empty())..]);
    }
    chart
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
