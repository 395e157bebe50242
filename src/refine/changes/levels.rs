//! Changes of level: the best cuts by dynamic programming, and the fit on given cuts.
//!
//! A candidate is a start of the last segment, with the cost so far as a paraboloid in that segment's levels. It is dropped
//! once, at every level, a new cut or the candidate before it is no dearer. The first half of that is PELT's test (Killick,
//! Fearnhead and Eckley), and the second keeps the candidates few within a long segment too.

use argmin::core::Error;

use super::programme::{Path, Programme, cheapest};
use super::series::{Level, Series};
use crate::programme::Trail;

#[derive(Clone, Copy)]
struct Candidate {
    start: usize,
    path: Path,
    /// The first cut that no longer needs it. What beats it must first reach the least length.
    expires: usize,
}

#[derive(Clone, Default)]
struct Layer {
    candidates: Vec<Candidate>,
    /// Each candidate's channels in turn.
    levels: Vec<Level>,
}

/// The best of the offered cuts and the work that they took, unless that is too much.
pub(super) fn choose(series: &Series, programme: &Programme<'_>) -> Result<Option<(Vec<usize>, usize)>, Error> {
    let mut best = programme.begin();
    let mut layers = vec![Layer::default(); best.len()];
    let (mut trail, mut block) = (Trail::default(), vec![Level::default(); series.channels]);
    for group in series.groups() {
        for (layer, path) in layers.iter_mut().zip(&best) {
            layer.candidates.clear();
            layer.levels.clear();
            layer.open(series, group.start, *path);
        }
        let is_done = trail.sweep(series.segments(&group, programme.offered), programme.limits, |rows, trail| {
            block.iter_mut().enumerate().for_each(|(channel, level)| *level = series.level(rows.clone(), channel));
            for (layer, best) in layers.iter_mut().zip(&mut best) {
                *best = layer.absorb(&block, rows.end - series.min_length);
            }
            let work = layers.iter().map(|layer| 1 + layer.levels.len()).sum();
            for (index, layer) in layers.iter_mut().enumerate().filter(|_| rows.end < group.end) {
                let path = programme.before(index, 1).map_or(Path::NONE, |before| best[before]);
                if path.cost.is_finite() {
                    let path = programme.extend(trail, path, rows.end);
                    layer.prune(series, rows.end, path.cost);
                    layer.open(series, rows.end, path);
                }
            }
            work
        })?;
        if !is_done {
            return Ok(None);
        }
    }
    Ok(Some(cheapest(&trail, &best)))
}

impl Layer {
    fn open(&mut self, series: &Series, start: usize, path: Path) {
        if path.cost.is_finite() {
            self.candidates.push(Candidate { start, path, expires: usize::MAX });
            self.levels.resize(self.levels.len() + series.channels, Level::default());
        }
    }

    /// Adds a block of rows to every candidate, and returns the cheapest that starts by `latest`.
    fn absorb(&mut self, block: &[Level], latest: usize) -> Path {
        let mut best = Path::NONE;
        for (candidate, levels) in self.candidates.iter_mut().zip(self.levels.chunks_exact_mut(block.len())) {
            candidate.path.cost += 0.5 * levels.iter_mut().zip(block).map(|(own, new)| own.absorb(new)).sum::<f64>();
            if candidate.start <= latest {
                best = best.or_cheaper(candidate.path);
            }
        }
        best
    }

    /// Drops the candidates that are beaten, given that a new one at `cut` costs `entry`.
    fn prune(&mut self, series: &Series, cut: usize, entry: f64) {
        // Only a candidate that stays may stand in for another. Two that tie, as across a gap, could else both go.
        let (channels, mut kept, mut staying) = (series.channels, 0, None);
        for index in 0..self.candidates.len() {
            let (mut candidate, own) = (self.candidates[index], index * channels..(index + 1) * channels);
            let slack = entry - candidate.path.cost;
            // It beats the new one only within `reach` of its levels. Does the one before do better all over that ball?
            let is_covered = |before: usize| {
                let (mut lightest, mut heaviest, mut apart) = (f64::INFINITY, 0.0_f64, 0.0);
                for (own, earlier) in self.levels[own.clone()].iter().zip(&self.levels[before * channels..]) {
                    (lightest, heaviest) = (lightest.min(own.mass), heaviest.max(earlier.mass));
                    apart += (own.mean - earlier.mean).powi(2);
                }
                let reach = (2.0 * slack / lightest).sqrt();
                self.candidates[before].path.cost + 0.5 * heaviest * (apart.sqrt() + reach).powi(2) <= entry
            };
            if candidate.expires == usize::MAX
                && (slack < 0.0 || (kept > 0 && slack == 0.0) || staying.is_some_and(is_covered))
            {
                candidate.expires = cut + series.min_length;
            }
            if candidate.expires > cut + 1 {
                self.candidates[kept] = candidate;
                own.zip(kept * channels..).for_each(|(from, to)| self.levels[to] = self.levels[from]);
                staying = if candidate.expires == usize::MAX { Some(kept) } else { staying };
                kept += 1;
            }
        }
        self.candidates.truncate(kept);
        self.levels.truncate(kept * channels);
    }
}

/// Writes each segment's means. A channel with no sample in a segment keeps its level from the segment before.
pub(super) fn fit(series: &Series, cuts: &[usize], x: &mut [f64]) {
    for channel in 0..series.channels {
        let mut value = (0..series.len()).find_map(|row| series.sample(row, channel)).unwrap_or_default();
        for group in series.groups() {
            for rows in series.segments(&group, cuts) {
                let mut samples = rows.clone().filter_map(|row| series.sample(row, channel));
                if let Some(first) = samples.next() {
                    let (count, sum) =
                        samples.fold((1.0, 0.0), |(count, sum), next| (count + 1.0, sum + (next - first)));
                    value = first + sum / count;
                }
                rows.for_each(|row| x[row * series.channels + channel] = value);
            }
        }
    }
}
