//! The best subset of the offered cuts of a chain, by dynamic programming.
//!
//! A jump's penalty depends on the levels at both sides, so a state is a last segment, with its cost so far as a
//! parabola in its level. A jump is linearised where it stands, which lets both levels give way to it. Only the few
//! most promising starts and states are carried on, so the time is linear in the number of cuts.

use argmin::core::Error;

use super::cuts;
use super::fit::{Fit, Pool};
use crate::programme::{FIRST, Trail};

/// How many starts of the last segment are carried on.
const STARTS: usize = 20;

/// How many ways to end at a cut are offered to the segment that starts there.
const ENDINGS: usize = 14;

/// A jump is linearised again at its new size, once at most, unless that changed by less than the fraction `STEADY`. The
/// sizes only rank the cuts: the levels are settled afterwards.
const LINEARISATIONS: usize = 2;
const STEADY: f64 = 0.05;

/// The cheapest known way to reach a cut with a given last segment.
#[derive(Clone, Copy, Default)]
struct Ending {
    cost: f64,
    level: f64,
    /// How far the level moves under a unit pull: zero where `φ1` holds it.
    softness: f64,
    /// The jump into the segment, which the next jump's pull must not close; zero for none.
    jump: f64,
    /// The level that this jump's pull gives the segment before.
    behind: f64,
    /// The last segment's place in the trail; or, until it has one, the place of the segment before it.
    link: usize,
}

/// A last segment that is still growing.
#[derive(Clone, Copy, Default)]
struct Open {
    start: usize,
    pool: Pool,
    error: f64,
    /// How far from its level it can still be cheaper than a new jump.
    reach: f64,
    before: [Ending; ENDINGS],
    ways: usize,
    ending: Ending,
    /// The level that it would have without jumps, and its cost there. A young segment's jump may close for now, and
    /// only this shows what it has gained.
    alone: (f64, f64),
    /// Its cost, less the jump that would take the leader to its level.
    score: f64,
}

/// The chosen cuts from the first offered to the last, and a level for each segment. The starts in `held` are never
/// dropped while their segment lasts, so the present solution is always among those compared.
pub(super) fn best_subset(fit: &Fit<'_>, offered: &[usize], held: &[usize]) -> Result<(Vec<usize>, Vec<f64>), Error> {
    let (first, end) = (offered[0], offered[offered.len() - 1]);
    let (mut opens, mut kept, mut order) =
        (vec![Open { start: first, ..Open::default() }], Vec::<Open>::new(), Vec::new());
    // Each cut's note is the level of the segment before it.
    let mut trail = Trail::<f64>::default();
    let (mut held, mut protected, mut last, mut level) =
        (held.iter().copied().skip_while(|cut| *cut < first).peekable(), first, FIRST, 0.0);
    trail.sweep(offered.windows(2), (usize::MAX, &fit.deadline), |pair, trail| {
        let block = fit.pool(pair[0]..pair[1]);
        for open in &mut opens {
            open.error += open.pool.absorb(&block);
            (open.ending, open.alone) = open.close(fit);
        }
        let lead = (0..opens.len()).min_by(|a, b| opens[*a].ending.cost.total_cmp(&opens[*b].ending.cost)).unwrap_or(0);
        let (leader, weight) =
            (opens[lead].ending, if pair[1] < fit.len() { fit.jumps.weight(pair[1] - 1) } else { 0.0 });
        let jump = |size: f64| weight * fit.jumps.penalty.at(size.abs());
        for open in &mut opens {
            open.score = (open.ending.cost - jump(open.ending.level - leader.level))
                .min(open.alone.1 - jump(open.alone.0 - leader.level));
            // One step of the iteration for ½·weight·reach² = φ2(reach) keeps up with the growing weight.
            let earlier = if open.reach > 0.0 { open.reach } else { open.pool.mean - leader.level };
            open.reach = (2.0 * jump(earlier) / open.pool.weight).sqrt();
        }
        opens[lead].score = f64::NEG_INFINITY;
        order.clear();
        order.extend(opens.iter().map(|open| open.score).zip(0..opens.len()));
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let incumbent = protected;
        while let Some(cut) = held.next_if(|cut| *cut <= pair[1]) {
            protected = cut;
        }

        let mut next = Open { start: pair[1], ..Open::default() };
        kept.clear();
        for open in order.iter().map(|(_, index)| &opens[*index]) {
            let margin = 0.5 * open.pool.weight * open.reach * open.reach;
            let alive = kept.is_empty() || (kept.len() < STARTS && open.score < leader.cost + margin);
            // By the triangle inequality for a concave penalty, an ending that scores above the leader is never better.
            let useful =
                next.ways == 0 || (open.score < leader.cost && (open.ending.jump != 0.0 || open.start == first));
            let is_held = protected == pair[1] && open.start == incumbent;
            if (alive && useful && next.ways + 1 < ENDINGS) || is_held {
                next.before[next.ways] =
                    Ending { link: trail.extend(open.ending.link, open.start, open.ending.behind), ..open.ending };
                next.ways += 1;
            }
            if alive || open.start == protected {
                kept.push(*open);
            }
        }
        std::mem::swap(&mut opens, &mut kept);
        opens.push(next);
        (last, level) = (next.before[0].link, leader.level);
        opens.len() * ENDINGS
    })?;

    let (mut cuts, mut levels) = (vec![end], Vec::new());
    for (start, behind) in trail.back(last) {
        cuts.push(start);
        levels.push(std::mem::replace(&mut level, behind));
    }
    cuts.reverse();
    levels.reverse();
    Ok((cuts, levels))
}

impl Open {
    /// The cheapest way to end this segment here, and its `alone`.
    fn close(&self, fit: &Fit<'_>) -> (Ending, (f64, f64)) {
        let (values, pool) = (&fit.values, &self.pool);
        let ending = |cost: f64, level: f64, link: usize| {
            let held = (level == 0.0 && pool.count > 0.0) || level <= values.lower || level >= values.upper;
            Ending {
                cost: cost + self.error + pool.cost(values, level),
                level,
                softness: f64::from(!held) / pool.weight,
                link,
                ..Ending::default()
            }
        };
        let alone = pool.level(values, 0.0);
        if self.ways == 0 {
            return (ending(0.0, alone, FIRST), (alone, self.error + pool.cost(values, alone)));
        }
        let (weight, penalty) = (fit.jumps.weight(self.start - 1), fit.jumps.penalty);
        let through = |earlier: &Ending| {
            let (mut jump, mut found) = (alone - earlier.level, None);
            for _ in 0..LINEARISATIONS {
                let pull = (weight * penalty.slope(jump.abs())).copysign(jump);
                let level = if jump == 0.0 { alone } else { pool.level(values, pull) };
                let next = level - (earlier.level + pull * earlier.softness);
                if next.is_nan() || next * jump <= 0.0 || earlier.jump * (earlier.jump + pull * earlier.softness) < 0.0
                {
                    break;
                }
                found = Some((pull, level));
                if (next / std::mem::replace(&mut jump, next) - 1.0).abs() < STEADY {
                    break;
                }
            }
            match found {
                Some((pull, level)) => {
                    let cost = earlier.cost + 0.5 * pull * pull * earlier.softness + weight * penalty.at(jump.abs());
                    Ending { jump, behind: level - jump, ..ending(cost, level, earlier.link) }
                }
                // The jump would close. The segment stays in the running, at the earlier level.
                None => {
                    Ending { softness: 0.0, behind: earlier.level, ..ending(earlier.cost, earlier.level, earlier.link) }
                }
            }
        };
        // Only the two cheapest ways in, by the bare jump, are worth working out.
        let mut ways = [(f64::INFINITY, &self.before[0]); 2];
        for earlier in &self.before[..self.ways] {
            let way = (earlier.cost + weight * penalty.at((alone - earlier.level).abs()), earlier);
            if way.0 < ways[1].0 {
                ways = if way.0 < ways[0].0 { [way, ways[0]] } else { [ways[0], way] };
            }
        }
        let mut best = through(ways[0].1);
        if ways[1].0.is_finite() {
            best = std::cmp::min_by(best, through(ways[1].1), |a, b| a.cost.total_cmp(&b.cost));
        }
        (best, (alone, ways[0].0 + self.error + pool.cost(values, alone)))
    }
}

/// The cheapest signal that follows `a` on some stretches and `b` on the others, so that no gain in one place is lost
/// to a loss in another. Returns its cuts and levels.
pub(super) fn crossover(fit: &Fit<'_>, a: &[f64], b: &[f64]) -> (Vec<usize>, Vec<f64>) {
    let mut offered = [cuts::of(a, 0.0), cuts::of(b, 0.0)].concat();
    offered.sort();
    offered.dedup();
    let (mut costs, mut switches) = ([0.0; 2], Vec::with_capacity(offered.len()));
    for pair in offered.windows(2) {
        let (start, pool) = (pair[0], fit.pool(pair[0]..pair[1]));
        let arrive = |to: &[f64], from: &[f64], cost: f64| match start.checked_sub(1) {
            Some(last) => cost + fit.jumps.weight(last) * fit.jumps.penalty.at((to[start] - from[last]).abs()),
            None => 0.0,
        };
        let ways =
            [a, b].map(|to| (arrive(to, a, costs[0]), arrive(to, b, costs[1]), pool.cost(&fit.values, to[start])));
        switches.push(ways.map(|(from_a, from_b, _)| from_b < from_a));
        costs = ways.map(|(from_a, from_b, own)| from_a.min(from_b) + own);
    }
    let (mut follows_b, mut levels) = (costs[1] < costs[0], vec![0.0; switches.len()]);
    for ((level, start), switch) in levels.iter_mut().zip(&offered).zip(&switches).rev() {
        *level = if follows_b { b[*start] } else { a[*start] };
        follows_b = switch[usize::from(follows_b)];
    }
    (offered, levels)
}
