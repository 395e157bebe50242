//! The best subset of the offered cuts of a chain, by dynamic programming.
//!
//! A jump's penalty depends on the levels at both sides, so a state is a last segment, with its cost so far as a
//! parabola in its level. A jump is linearised where it stands, which lets both levels give way to it. Only the few
//! most promising starts and states are carried on, so the time is linear in the number of cuts.

use super::fit::{Fit, Pool};

/// How many starts of the last segment are carried on.
const STARTS: usize = 10;

/// How many ways to end at a cut are offered to the segment that starts there.
const ENDINGS: usize = 3;

/// The cheapest known way to reach a cut with a given last segment.
#[derive(Clone, Copy, Default)]
struct Ending {
    cost: f64,
    level: f64,
    /// How far the level moves under a unit pull: zero where `φ1` holds it.
    softness: f64,
    /// The last segment's place in the trail; or, until it has one, the place of the segment before it.
    link: u32,
}

/// A last segment that is still growing.
struct Open {
    start: usize,
    pool: Pool,
    error: f64,
    before: [Ending; ENDINGS],
    ways: usize,
    ending: Ending,
    /// Its cost, less the jump that would take the leader to its level.
    score: f64,
}

/// The chosen cuts, and a level for each segment. The starts in `held` are never dropped while their segment lasts, so
/// the present solution is always among those compared.
pub(super) fn best_subset(fit: &Fit<'_>, offered: &[usize], held: &[usize]) -> (Vec<usize>, Vec<f64>) {
    let fresh = |start, before, ways| Open {
        start,
        pool: Pool::default(),
        error: 0.0,
        before,
        ways,
        ending: Ending::default(),
        score: 0.0,
    };
    let mut opens = vec![fresh(0, [Ending::default(); ENDINGS], 0)];
    let mut trail: Vec<(u32, u32, f64)> = Vec::new();
    let (mut held, mut protected, mut last) = (held.iter().copied().peekable(), 0, 0);
    for pair in offered.windows(2) {
        let block = fit.pool(pair[0]..pair[1]);
        for open in &mut opens {
            open.error += open.pool.absorb(&block);
            open.ending = open.close(fit);
        }
        let leader = opens.iter().map(|open| open.ending).min_by(|a, b| a.cost.total_cmp(&b.cost)).unwrap_or_default();
        let weight = if pair[1] < fit.len() { fit.jumps.weight(pair[1] - 1) } else { 0.0 };
        for open in &mut opens {
            open.score = open.ending.cost - weight * fit.jumps.penalty.at((open.ending.level - leader.level).abs());
        }
        opens.sort_by(|a, b| a.score.total_cmp(&b.score));

        // By the triangle inequality for a concave penalty, an ending that scores above the leader is never better.
        let (mut before, mut ways) = ([Ending::default(); ENDINGS], 0);
        let lead = opens.iter().position(|open| open.ending.cost == leader.cost).unwrap_or(0);
        for open in [&opens[lead]].into_iter().chain(opens[..lead].iter().take(ENDINGS - 1)) {
            before[ways] = Ending { link: trail.len() as u32, ..open.ending };
            trail.push((open.start as u32, open.ending.link, open.ending.level));
            ways += 1;
        }
        last = before[0].link;

        while let Some(cut) = held.next_if(|cut| *cut <= pair[1]) {
            protected = cut;
        }
        let mut rank = 0;
        opens.retain(|open| {
            rank += 1;
            rank < STARTS || rank == lead + 1 || open.start == protected
        });
        opens.push(fresh(pair[1], before, ways));
    }

    let (mut cuts, mut levels) = (vec![fit.len()], Vec::new());
    while cuts[cuts.len() - 1] > 0 {
        let (start, link, level) = trail[last as usize];
        cuts.push(start as usize);
        levels.push(level);
        last = link;
    }
    cuts.reverse();
    levels.reverse();
    (cuts, levels)
}

impl Open {
    /// The cheapest way to end this segment here.
    fn close(&self, fit: &Fit<'_>) -> Ending {
        let (values, pool) = (&fit.values, &self.pool);
        let ending = |cost: f64, level: f64, link: u32| {
            let held = (level == 0.0 && pool.count > 0.0) || level <= values.lower || level >= values.upper;
            Ending {
                cost: cost + self.error + pool.cost(values, level),
                level,
                softness: f64::from(!held) / pool.weight,
                link,
            }
        };
        let alone = pool.level(values, 0.0);
        if self.ways == 0 {
            return ending(0.0, alone, 0);
        }
        let (weight, penalty) = (fit.jumps.weight(self.start - 1), fit.jumps.penalty);
        let through = |earlier: &Ending| {
            let (mut jump, mut found) = (alone - earlier.level, None);
            for _ in 0..2 {
                let pull = (weight * penalty.slope(jump.abs())).copysign(jump);
                let level = if jump == 0.0 { alone } else { pool.level(values, pull) };
                let next = level - (earlier.level + pull * earlier.softness);
                if next.is_nan() || next * jump <= 0.0 {
                    break;
                }
                found = Some((pull, level));
                if (next / std::mem::replace(&mut jump, next) - 1.0).abs() < 0.05 {
                    break;
                }
            }
            match found {
                Some((pull, level)) => {
                    let cost = earlier.cost + 0.5 * pull * pull * earlier.softness + weight * penalty.at(jump.abs());
                    ending(cost, level, earlier.link)
                }
                // The jump would close. The segment stays in the running, at the earlier level.
                None => Ending { softness: 0.0, ..ending(earlier.cost, earlier.level, earlier.link) },
            }
        };
        self.before[..self.ways].iter().map(through).min_by(|a, b| a.cost.total_cmp(&b.cost)).unwrap_or_default()
    }
}
