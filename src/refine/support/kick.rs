//! Random changes of a support, from which the search restarts.

use argmin::core::Error;

use super::region::Fit;
use super::screen::keep_lowest;
use super::solver::Solver;
use crate::linalg::random::Random;

/// The share of kicks that keep no member.
const AFRESH: f64 = 0.2;

/// The others remove up to half of the members, within these ends: enough to leave a local optimum, and few enough for
/// a short descent.
const REMOVALS: (usize, usize) = (4, 10);

/// The draws that look for a feasible support: this work over the square of the count, within these ends.
const DRAW_WORK: usize = 4000;
const DRAWS: (usize, usize) = (12, 200);

/// Where feasibility is hard a descent has few moves. So this share of kicks, once a draw has failed, takes that share of
/// its entries from the best outsiders, which are two for each member and so many more.
const LEANING_KICKS: f64 = 0.5;
const LEANING_ENTRIES: f64 = 0.75;
const FAVOURED: usize = 16;

/// The picks for each entry wanted, since one may be a member already.
const PICKS: usize = 4;

/// A uniform index below `len`, which is not zero.
pub(super) fn below(random: &mut Random, len: usize) -> usize {
    (random.uniform() * len as f64) as usize
}

impl Solver<'_> {
    /// A feasible fit with some members of `from`, or all, replaced at random, and the members that were removed.
    pub(super) fn kick(&mut self, from: &Fit, random: &mut Random) -> Result<Option<(Fit, Vec<usize>)>, Error> {
        let (len, count, size) = (self.region.len, self.region.count, from.support.len());
        let afresh = random.uniform() < AFRESH;
        let removals =
            if afresh { size } else { (1 + below(random, (size / 2).clamp(REMOVALS.0, REMOVALS.1))).min(size) };
        let mut favoured = Vec::new();
        for draw in 0..(DRAW_WORK / count.saturating_mul(count).max(1)).clamp(DRAWS.0, DRAWS.1) {
            if draw == 1 && size > 0 && random.uniform() < LEANING_KICKS {
                self.survey(from)?;
                favoured = self.outsiders(from, &[]);
                keep_lowest(&mut favoured, 2 * size + FAVOURED, |(_, change)| *change);
            }
            let mut trial = from.clone();
            let removed: Vec<usize> = (0..removals).map(|gone| trial.expel(below(random, size - gone))).collect();
            // A descent fills a support better than chance does, so chance adds only what feasibility needs.
            let wanted = count.min(trial.support.len().saturating_add(2_usize.saturating_pow(draw as u32)));
            for _ in 0..PICKS * wanted {
                if trial.support.len() < wanted {
                    let leans = !favoured.is_empty() && random.uniform() < LEANING_ENTRIES;
                    trial.admit(if leans { favoured[below(random, favoured.len())].0 } else { below(random, len) });
                }
            }
            if let Some(fit) = self.solve(trial, f64::INFINITY)? {
                return Ok(Some((fit, removed)));
            }
        }
        Ok(None)
    }
}
