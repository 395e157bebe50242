//! Connected regions of one level on any graph: their best levels, and moves that merge them.

use argmin::core::Error;

use super::fit::{Fit, Pool};
use super::graph::Graph;
use crate::prox::Separable;

/// A bound on the sweeps over all regions. They end after a few tens, unless levels creep, which the next round goes on with.
const SWEEPS: usize = 200;

/// A level has settled when it moves by less than this fraction of its distance from zero and from its neighbours.
const SETTLED: f64 = 1e-10;

/// The penalty that grows regions rises to its full strength in so many steps, each by this factor: from 1/64, at which
/// only nearly equal neighbours merge, and slowly enough that none merges before its likest neighbour has had its turn.
const RISES: i32 = 12;
const RISE: f64 = std::f64::consts::SQRT_2;

/// A region with more neighbours than this is too dear to move in a merge, and only lends its level.
const CROWDED: usize = 48;

/// One with more than this does not even look for a level to take, which costs the square of their number.
const BACKGROUND: usize = 16 * CROWDED;

pub(super) struct Regions<'a> {
    fit: &'a Fit<'a>,
    /// A factor on the jumps' penalty.
    strength: f64,
    /// The region of each original unit: an entry, or a segment of a chain.
    pub(super) labels: Vec<u32>,
    pub(super) pools: Vec<Pool>,
    pub(super) levels: Vec<f64>,
    /// Region `r`'s neighbours, each with the weight of the common border, are `borders[starts[r]..starts[r + 1]]`.
    starts: Vec<usize>,
    borders: Vec<(u32, f64)>,
}

impl<'a> Regions<'a> {
    fn new(
        fit: &'a Fit<'a>,
        pools: Vec<Pool>,
        levels: Vec<f64>,
        edges: impl Fn(&mut dyn FnMut(usize, usize, f64)),
    ) -> Self {
        let mut starts = vec![0; pools.len() + 1];
        edges(&mut |a, b, _| [a, b].into_iter().for_each(|end| starts[end] += 1));
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let mut borders = vec![(0, 0.0); total];
        edges(&mut |a, b, weight| {
            for (from, to) in [(a, b), (b, a)] {
                starts[from] -= 1;
                borders[starts[from]] = (to as u32, weight);
            }
        });
        Self { fit, strength: 1.0, labels: (0..pools.len() as u32).collect(), pools, levels, starts, borders }
    }

    /// Every entry of `x` as a region of its own.
    pub(super) fn singletons(fit: &'a Fit<'a>, graph: &Graph, x: &[f64]) -> Self {
        let pools = (0..x.len()).map(|i| fit.entry(i)).collect();
        Self::new(fit, pools, x.to_vec(), |join| {
            graph.edges().enumerate().for_each(|(edge, (a, b))| join(a, b, fit.jumps.weight(edge)))
        })
    }

    /// Writes to `x` the segments between `cuts`, at their best levels near `levels`.
    pub(super) fn settle_chain(fit: &'a Fit<'a>, cuts: &[usize], levels: Vec<f64>, x: &mut [f64]) -> Result<(), Error> {
        let pools = cuts.windows(2).map(|pair| fit.pool(pair[0]..pair[1])).collect();
        let mut regions = Self::new(fit, pools, levels, |join| {
            (1..cuts.len() - 1).for_each(|k| join(k - 1, k, fit.jumps.weight(cuts[k] - 1)))
        });
        regions.settle()?;
        for (pair, label) in cuts.windows(2).zip(&regions.labels) {
            x[pair[0]..pair[1]].fill(regions.levels[*label as usize]);
        }
        Ok(())
    }

    /// Grows regions from single entries, merging under a penalty that rises to its full strength.
    pub(super) fn fuse(fit: &'a Fit<'a>, graph: &Graph, x: &mut [f64]) -> Result<(), Error> {
        x.iter_mut().enumerate().for_each(|(i, x)| *x = fit.entry(i).level(&fit.values, 0.0));
        let mut regions = Self::singletons(fit, graph, x);
        for below in (0..=RISES).rev() {
            regions.strength = RISE.powi(-below);
            regions.merge()?;
            regions.contract(0.0);
        }
        regions.merge_all().map(|()| regions.write(x))
    }

    /// Makes the flat regions of `x` exactly flat, at their best levels.
    pub(super) fn flatten(fit: &'a Fit<'a>, graph: &Graph, x: &mut [f64]) -> Result<(), Error> {
        let mut regions = Self::singletons(fit, graph, x);
        regions.contract(fit.residue());
        regions.settle().map(|()| regions.write(x))
    }

    /// Moves each of these regions alone, then merges them, and writes the result to `x`.
    pub(super) fn improve(mut self, x: &mut [f64]) -> Result<(), Error> {
        for region in (0..self.levels.len()).chain((0..self.levels.len()).rev()) {
            self.fit.check_at(region)?;
            self.relabel(region);
        }
        self.merge_all().map(|()| self.write(x))
    }

    pub(super) fn write(&self, x: &mut [f64]) {
        x.iter_mut().zip(&self.labels).for_each(|(x, label)| *x = self.levels[*label as usize]);
    }

    pub(super) fn borders(&self, region: usize) -> &[(u32, f64)] {
        &self.borders[self.starts[region]..self.starts[region + 1]]
    }

    pub(super) fn neighbours(&self, region: usize) -> impl Iterator<Item = usize> {
        self.borders(region).iter().map(|border| border.0 as usize)
    }

    /// The level across each of a region's borders, and that border's weight, leaving out the one with `except`.
    fn across(&self, region: usize, except: usize) -> impl Iterator<Item = (f64, f64)> {
        let kept = self.borders(region).iter().filter(move |border| border.0 as usize != except);
        kept.map(|&(other, weight)| (self.levels[other as usize], self.strength * weight))
    }

    /// The cost of a region at `level`, with its borders other than that with `except`.
    fn cost(&self, region: usize, level: f64, except: usize) -> f64 {
        self.pools[region].cost(&self.fit.values, level) + self.jumps(region, level, except)
    }

    /// That of those borders alone.
    pub(super) fn jumps(&self, region: usize, level: f64, except: usize) -> f64 {
        self.across(region, except)
            .map(|(other, weight)| weight * self.fit.jumps.penalty.at((level - other).abs()))
            .sum()
    }

    /// The slope of those borders' penalty at `level`, a border without a jump counting for nothing.
    pub(super) fn pull(&self, region: usize, level: f64, except: usize) -> f64 {
        let jumps = self.across(region, except).filter(|(other, _)| *other != level);
        jumps
            .map(|(other, weight)| {
                (weight * self.fit.jumps.penalty.slope((level - other).abs())).copysign(level - other)
            })
            .sum()
    }

    /// Joins neighbours whose levels differ by `tolerance` at most.
    pub(super) fn contract(&mut self, tolerance: f64) -> bool {
        let count = self.pools.len();
        let (mut joined, mut members) = (vec![u32::MAX; count], Vec::with_capacity(count));
        let (mut pools, mut levels, mut ends) = (Vec::new(), Vec::new(), Vec::new());
        for seed in 0..count {
            if joined[seed] != u32::MAX {
                continue;
            }
            let (mut pool, mut next) = (Pool::default(), members.len());
            joined[seed] = pools.len() as u32;
            members.push(seed as u32);
            while let Some(member) = members.get(next).map(|member| *member as usize) {
                next += 1;
                pool.absorb(&self.pools[member]);
                for &(other, _) in self.borders(member) {
                    if joined[other as usize] == u32::MAX
                        && (self.levels[other as usize] - self.levels[member]).abs() <= tolerance
                    {
                        joined[other as usize] = joined[seed];
                        members.push(other);
                    }
                }
            }
            pools.push(pool);
            levels.push(self.levels[seed]);
            ends.push(next);
        }
        if pools.len() == count {
            return false;
        }
        let (mut starts, mut borders) = (vec![0], Vec::<(u32, f64)>::new());
        let (mut place, mut begin) = (vec![usize::MAX; pools.len()], 0);
        for (region, end) in ends.into_iter().enumerate() {
            for &(other, weight) in members[begin..end].iter().flat_map(|member| self.borders(*member as usize)) {
                let other = joined[other as usize] as usize;
                if (starts[region]..borders.len()).contains(&place[other]) {
                    borders[place[other]].1 += weight;
                } else if other != region {
                    place[other] = borders.len();
                    borders.push((other as u32, weight));
                }
            }
            starts.push(borders.len());
            begin = end;
        }
        self.labels.iter_mut().for_each(|label| *label = joined[*label as usize]);
        (self.pools, self.levels, self.starts, self.borders) = (pools, levels, starts, borders);
        true
    }

    /// Moves each level in turn to the minimum of a majoriser, in which the jumps are their tangents. That holds as
    /// far as the nearest neighbour's level, where the two regions merge.
    fn settle(&mut self) -> Result<(), Error> {
        let mut stale = Vec::new();
        for _ in 0..SWEEPS {
            self.fit.deadline.check()?;
            if self.contract(0.0) || stale.is_empty() {
                stale = vec![true; self.pools.len()];
            }
            let mut moved = false;
            for region in 0..stale.len() {
                if !std::mem::take(&mut stale[region]) {
                    continue;
                }
                let (level, mut values) = (self.levels[region], self.fit.values);
                for (other, _) in self.across(region, usize::MAX) {
                    let lower = if other <= level { values.lower.max(other) } else { values.lower };
                    values = Separable {
                        lower,
                        upper: if other >= level { values.upper.min(other) } else { values.upper },
                        ..values
                    };
                }
                let next = self.pools[region].level(&values, self.pull(region, level, usize::MAX));
                if next.is_nan() {
                    continue;
                }
                self.levels[region] = next;
                if (next - level).abs() > SETTLED * (next - values.lower).min(values.upper - next).min(next.abs()) {
                    (moved, stale[region]) = (true, true);
                    self.neighbours(region).for_each(|other| stale[other] = true);
                }
            }
            if !moved {
                break;
            }
        }
        Ok(())
    }

    /// Gives a region a neighbour's level, or one of its own, if that is cheaper.
    fn relabel(&mut self, region: usize) {
        let (pool, values, level) = (&self.pools[region], &self.fit.values, self.levels[region]);
        let alone = pool.level(values, 0.0);
        let own = pool.level(values, self.pull(region, alone, usize::MAX));
        let (mut best, mut least) = (level, self.cost(region, level, usize::MAX));
        for offer in self
            .across(region, usize::MAX)
            .take(CROWDED)
            .map(|border| border.0)
            .chain([own])
            .filter(|offer| *offer != level)
        {
            let cost = self.cost(region, offer, usize::MAX);
            if cost < least {
                (best, least) = (offer, cost);
            }
        }
        self.levels[region] = best;
    }

    /// Gives each region and its best neighbour one level, where that lowers the cost. A region moves once at most.
    fn merge(&mut self) -> Result<bool, Error> {
        let mut moved = vec![false; self.pools.len()];
        for a in 0..moved.len() {
            self.fit.check_at(a)?;
            if moved[a] || self.borders(a).len() > BACKGROUND {
                continue;
            }
            let (mut best, before) = (None, self.cost(a, self.levels[a], usize::MAX));
            let mut least = 0.0;
            for b in self.neighbours(a) {
                let (mut level, mut change) = (self.levels[b], self.cost(a, self.levels[b], b) - before);
                if !moved[b] && self.borders(b).len() <= CROWDED {
                    let mut pool = self.pools[a];
                    pool.absorb(&self.pools[b]);
                    let between = level + (self.levels[a] - level) * self.pools[a].weight / pool.weight;
                    let joint = pool.level(&self.fit.values, self.pull(a, between, b) + self.pull(b, between, a));
                    let together = self.cost(a, joint, b) + self.cost(b, joint, a) - before - self.cost(b, level, a);
                    if together < change {
                        (level, change) = (joint, together);
                    }
                }
                if change < least {
                    (best, least) = (Some((b, level)), change);
                }
            }
            if let Some((b, level)) = best {
                (self.levels[a], self.levels[b], moved[a], moved[b]) = (level, level, true, true);
            }
        }
        Ok(moved.contains(&true))
    }

    fn merge_all(&mut self) -> Result<(), Error> {
        for _ in 0..SWEEPS {
            self.settle()?;
            if !self.merge()? {
                break;
            }
        }
        Ok(())
    }
}
