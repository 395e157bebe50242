//! Sparse portfolios against the frontier without a limit on holdings.

use super::axis::{Chart, Scale};
use super::canvas::{Area, Canvas, INPUT, Mark, Point, RESULT};

const AREA: Area = Area { left: 86.0, top: 64.0, width: 640.0, height: 380.0 };
const MAX_POINTS: usize = 2000;

/// Draws `sparse` as points and `unconstrained` as a line. Each pair is a standard deviation and a return.
pub fn frontier(title: &str, sparse: &[(f64, f64)], unconstrained: &[(f64, f64)]) -> String {
    let (sparse, unconstrained) = (thinned(sparse), thinned(unconstrained));
    let all = || sparse.iter().chain(&unconstrained);
    let (x, y) = (Scale::around(all().map(|point| point.0)), Scale::around(all().map(|point| point.1)));
    let chart = Chart { area: AREA, x, y };
    let mut canvas = Canvas::new(AREA.right() + 34.0, AREA.bottom() + 56.0, title);
    chart.draw(&mut canvas, "risk (standard deviation)", "expected return");
    canvas.lines([unconstrained.iter().map(|&point| chart.point(point))], INPUT, 2.5);
    canvas.dots(sparse.iter().map(|&point| chart.point(point)), RESULT, if sparse.len() > 100 { 4.0 } else { 7.0 });
    canvas.legend(AREA, &[(Mark::Line, INPUT, "any number of holdings"), (Mark::Dot, RESULT, "sparse portfolios")]);
    canvas.finish()
}

fn thinned(points: &[Point]) -> Vec<Point> {
    let spread = points.iter().copied().step_by(points.len().div_ceil(MAX_POINTS).max(1));
    spread.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
}
