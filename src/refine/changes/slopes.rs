//! Changes of slope: the best knots of a continuous broken line by dynamic programming, and the fit on given knots.
//!
//! This is CPOP (Fearnhead, Maidstone and Letchford). Segments meet, so a knot keeps each path that is the cheapest for some
//! value there. With several channels it keeps the few cheapest instead, and the result is no longer sure to be the best.

use argmin::core::Error;

use super::parabola::{Parabola, Span, mark_envelope};
use super::programme::{Path, Programme, cheapest};
use super::series::{Line, Series};
use crate::programme::Trail;

/// The paths that a knot keeps where there are several channels: about as many as one channel's envelope has.
const BEAM: usize = 12;

/// The paths in a layer up to which none is dropped without proof.
const CROWD: usize = 2000;

/// The bits of a value that the fit leaves unused, so that a second difference of its values is exact.
const HEADROOM: i32 = 2;

/// Paths, each with a parabola for each channel.
#[derive(Clone, Default)]
struct Paths {
    paths: Vec<Path>,
    parabolas: Vec<Parabola>,
}

/// A last segment that is still growing, and the paths of one layer that lead to its knot.
struct Open {
    knot: usize,
    layer: usize,
    lines: Vec<Line>,
    before: Paths,
    /// What each path costs with this segment as it stands.
    costs: Vec<f64>,
}

/// The best of the offered knots and the work that they took, unless that is too much.
pub(super) fn choose(series: &Series, programme: &Programme<'_>) -> Result<Option<(Vec<usize>, usize)>, Error> {
    let (channels, mut trail, mut best) = (series.channels, Trail::default(), programme.begin());
    let mut endings = vec![Paths::default(); best.len()];
    for group in series.groups().filter(|group| group.len() > 1) {
        let parabolas: Vec<Parabola> = (0..channels).map(|channel| first(series, group.start, channel)).collect();
        let begin = |(layer, path): (usize, &Path)| {
            Open::new(group.start, layer, Paths { paths: vec![*path], parabolas: parabolas.clone() })
        };
        let mut opens: Vec<Open> =
            best.iter().enumerate().filter(|(_, path)| path.cost.is_finite()).map(begin).collect();
        let is_done = trail.sweep(series.segments(&group, programme.offered), programme.limits, |rows, trail| {
            let knot = rows.end.min(group.end - 1);
            let block: Vec<Line> =
                (0..channels).map(|channel| series.line(rows.start + 1..knot + 1, channel)).collect();
            endings.iter_mut().for_each(Paths::clear);
            let mut work = endings.len();
            for open in &mut opens {
                work += open.before.parabolas.len();
                open.extend(&block, knot, open.knot + series.min_length <= rows.end, &mut endings[open.layer]);
            }
            for (best, endings) in best.iter_mut().zip(&endings) {
                *best = endings.paths.iter().copied().fold(Path::NONE, Path::or_cheaper);
            }
            // Knots here and at the next row lead from the best path to any line at all. That bounds what another path
            // may cost, though it proves nothing where such knots are not allowed.
            let is_proof = series.min_length == 1;
            let bound = |layer: usize, knots: usize| match programme.before(layer, knots) {
                Some(rival) if is_proof || endings[layer].paths.len() > CROWD => {
                    best[rival].cost + knots as f64 * programme.price
                }
                _ => f64::INFINITY,
            };
            opens.retain_mut(|open| open.knot + series.min_length > knot || open.prune(bound(open.layer, 2)));
            for layer in (0..endings.len()).filter(|_| rows.end < group.end) {
                let Some(from) = programme.before(layer, 1) else { continue };
                let mut kept = endings[from].select(channels, bound(from, 1), &mut work);
                kept.paths.iter_mut().for_each(|path| *path = programme.extend(trail, *path, knot));
                opens.extend((!kept.paths.is_empty()).then(|| Open::new(knot, layer, kept)));
            }
            work
        })?;
        if !is_done {
            return Ok(None);
        }
    }
    Ok(Some(cheapest(&trail, &best)))
}

/// The cost of a group's first sample.
fn first(series: &Series, row: usize, channel: usize) -> Parabola {
    let sample = series.sample(row, channel);
    let centre = (row..series.len()).chain((0..row).rev()).find_map(|row| series.sample(row, channel));
    Parabola { weight: f64::from(sample.is_some()), centre: centre.unwrap_or_default() }
}

impl Open {
    fn new(knot: usize, layer: usize, before: Paths) -> Self {
        let lines = vec![Line::default(); before.parabolas.len() / before.paths.len()];
        Self { knot, layer, lines, costs: vec![0.0; before.paths.len()], before }
    }

    /// Takes in the rows up to `knot`, and adds its paths to `endings` if it may end there.
    fn extend(&mut self, block: &[Line], knot: usize, may_end: bool, endings: &mut Paths) {
        self.lines.iter_mut().zip(block).for_each(|(line, block)| line.absorb(block));
        if !may_end {
            return;
        }
        let (channels, begin) = (block.len(), endings.parabolas.len());
        endings.parabolas.extend_from_slice(&self.before.parabolas);
        self.costs.iter_mut().zip(&self.before.paths).for_each(|(cost, path)| *cost = path.cost);
        for (channel, line) in self.lines.iter().enumerate() {
            let span = Span::new(line, self.knot, knot);
            for (cost, parabola) in
                self.costs.iter_mut().zip(endings.parabolas[begin + channel..].iter_mut().step_by(channels))
            {
                let (carried, added) = span.carry(*parabola);
                (*parabola, *cost) = (carried, *cost + added);
            }
        }
        endings.paths.extend(self.before.paths.iter().zip(&self.costs).map(|(path, &cost)| Path { cost, ..*path }));
    }

    /// Drops the paths that cost more than `bound`, and says whether any is left.
    fn prune(&mut self, bound: f64) -> bool {
        if self.costs.iter().any(|cost| *cost > bound) {
            self.before =
                self.before.pick(self.lines.len(), (0..self.costs.len()).filter(|at| self.costs[*at] <= bound));
            self.costs.retain(|cost| *cost <= bound);
        }
        !self.costs.is_empty()
    }
}

impl Paths {
    fn clear(&mut self) {
        self.paths.clear();
        self.parabolas.clear();
    }

    fn pick(&self, channels: usize, chosen: impl Iterator<Item = usize>) -> Self {
        let mut picked = Self::default();
        for at in chosen {
            picked.paths.push(self.paths[at]);
            picked.parabolas.extend_from_slice(&self.parabolas[at * channels..][..channels]);
        }
        picked
    }

    /// Those that are worth a knot, among the ones that cost `bound` at most.
    fn select(&self, channels: usize, bound: f64, work: &mut usize) -> Self {
        let mut chosen: Vec<usize> = (0..self.paths.len()).filter(|at| self.paths[*at].cost <= bound).collect();
        let cheaper = |a: &usize, b: &usize| self.paths[*a].cost.total_cmp(&self.paths[*b].cost).then(a.cmp(b));
        if channels > 1 {
            if chosen.len() > BEAM {
                chosen.select_nth_unstable_by(BEAM, cheaper);
            }
            return self.pick(channels, chosen.into_iter().take(BEAM));
        }
        let curves: Vec<_> = chosen.iter().map(|at| (self.paths[*at].cost, self.parabolas[*at])).collect();
        let (mut marks, cheapest) = (vec![false; curves.len()], chosen.iter().copied().min_by(cheaper));
        *work += mark_envelope(&curves, &mut marks);
        self.pick(
            1,
            chosen.into_iter().zip(marks).filter(|(at, mark)| *mark || Some(*at) == cheapest).map(|(at, _)| at),
        )
    }
}

/// Writes the best broken line with these knots.
pub(super) fn fit(series: &Series, knots: &[usize], x: &mut [f64]) {
    for (group, channel) in series.groups().flat_map(|group| (0..series.channels).map(move |at| (group.clone(), at))) {
        let mut parabola = first(series, group.start, channel);
        let mut spans = Vec::new();
        for rows in series.segments(&group, knots).filter(|_| group.len() > 1) {
            let knot = rows.end.min(group.end - 1);
            let span = Span::new(&series.line(rows.start + 1..knot + 1, channel), rows.start, knot);
            spans.push((rows.start, span, parabola));
            parabola = span.carry(parabola).0;
        }
        let mut corners = vec![(group.end - 1, parabola.centre)];
        for (row, span, from) in spans.into_iter().rev() {
            corners.push((row, span.back(from, corners[corners.len() - 1].1)));
        }
        corners.reverse();
        draw(&corners, |row, value| x[row * series.channels + channel] = value);
    }
}

/// Draws the line through `corners` on a lattice that floating point holds exactly, so that it has no bend between them.
fn draw(corners: &[(usize, f64)], mut write: impl FnMut(usize, f64)) {
    let largest = corners.iter().fold(0.0_f64, |largest, corner| largest.max(corner.1.abs()));
    let unit = 2f64.powi((largest.log2().ceil() as i32).saturating_add(HEADROOM - f64::MANTISSA_DIGITS as i32 + 1));
    let snap = |value: f64| if unit > 0.0 { (value / unit).round() * unit + 0.0 } else { 0.0 };
    let mut value = snap(corners[0].1);
    write(corners[0].0, value);
    for pair in corners.windows(2) {
        let slope = snap((pair[1].1 - value) / (pair[1].0 - pair[0].0) as f64);
        for row in pair[0].0 + 1..=pair[1].0 {
            value += slope;
            write(row, value);
        }
    }
}
