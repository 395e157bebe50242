//! Expansion moves (Boykov, Veksler and Zabih): the set of entries that gains most by taking one level is a minimum cut.

use argmin::core::Error;

use super::fit::Fit;
use super::graph::Graph;
use super::network::Network;
use super::regions::Regions;

/// How many edges away a region looks for entries to take over. Further growth takes further rounds.
const BAND: usize = 3;

const OUTSIDE: u32 = u32::MAX;

/// The entries of a graph, and a move's scratch space.
pub(super) struct Expansion<'a> {
    fit: &'a Fit<'a>,
    pub(super) entries: Regions<'a>,
    /// The entries that may move, and the place of each entry among them.
    members: Vec<u32>,
    place: Vec<u32>,
    edges: Vec<(u32, u32, f64)>,
}

impl<'a> Expansion<'a> {
    pub(super) fn new(fit: &'a Fit<'a>, graph: &Graph, x: &[f64]) -> Self {
        let entries = Regions::singletons(fit, graph, x);
        Self { fit, entries, members: Vec::new(), place: vec![OUTSIDE; x.len()], edges: Vec::new() }
    }

    /// Offers `level` to every entry.
    pub(super) fn offer(&mut self, level: f64) -> Result<(), Error> {
        (0..self.place.len()).for_each(|entry| self.admit(entry, level));
        self.expand(level)
    }

    /// Offers the level of each flat region to the entries around it.
    pub(super) fn grow_regions(&mut self) -> Result<(), Error> {
        let (mut seen, mut region) = (vec![false; self.place.len()], Vec::new());
        for seed in 0..seen.len() {
            if std::mem::replace(&mut seen[seed], true) {
                continue;
            }
            let level = self.entries.levels[seed];
            region.push(seed);
            while let Some(entry) = region.pop() {
                for index in 0..self.entries.borders(entry).len() {
                    let other = self.entries.borders(entry)[index].0 as usize;
                    if self.entries.levels[other] != level {
                        self.admit(other, level);
                    } else if !std::mem::replace(&mut seen[other], true) {
                        region.push(other);
                    }
                }
            }
            let mut ring = 0..self.members.len();
            for _ in 1..BAND {
                for member in ring.clone() {
                    let entry = self.members[member] as usize;
                    for index in 0..self.entries.borders(entry).len() {
                        self.admit(self.entries.borders(entry)[index].0 as usize, level);
                    }
                }
                ring = ring.end..self.members.len();
            }
            self.expand(level)?;
        }
        Ok(())
    }

    /// What an entry's own cost would rise by at `level`.
    fn rise(&self, entry: usize, level: f64) -> f64 {
        let pool = &self.entries.pools[entry];
        pool.cost(&self.fit.values, level) - pool.cost(&self.fit.values, self.entries.levels[entry])
    }

    /// Lets an entry move, unless that costs more than all its edges could save, by the triangle inequality.
    fn admit(&mut self, entry: usize, level: f64) {
        let apart = (self.entries.levels[entry] - level).abs();
        if self.place[entry] != OUTSIDE || apart == 0.0 {
            return;
        }
        let border: f64 = self.entries.borders(entry).iter().map(|border| border.1).sum();
        if self.rise(entry, level) < border * self.fit.jumps.penalty.at(apart) {
            self.place[entry] = self.members.len() as u32;
            self.members.push(entry as u32);
        }
    }

    /// Gives `level` to the best subset of the members. A pair that breaks the triangle inequality is charged too much
    /// for parting, so the cost still cannot rise.
    fn expand(&mut self, level: f64) -> Result<(), Error> {
        let levels = &self.entries.levels;
        let jump = |a: f64, b: f64| if a == b { 0.0 } else { self.fit.jumps.penalty.at((a - b).abs()) };
        let apart: Vec<f64> = self.members.iter().map(|entry| jump(levels[*entry as usize], level)).collect();
        let mut gains = Vec::with_capacity(apart.len());
        self.edges.clear();
        for (entry, node) in self.members.iter().map(|entry| *entry as usize).zip(0..) {
            let (mut gain, own) = (-self.rise(entry, level), apart[node as usize]);
            for &(other, weight) in self.entries.borders(entry) {
                let (now, partner) = (jump(levels[entry], levels[other as usize]), self.place[other as usize]);
                let Some(theirs) = apart.get(partner as usize) else {
                    gain += weight * (now - jump(level, levels[other as usize]));
                    continue;
                };
                gain += 0.5 * weight * (now + own - theirs);
                if partner < node && own + theirs > now {
                    self.edges.push((partner, node, 0.5 * weight * (own + theirs - now)));
                }
            }
            gains.push(gain);
        }
        let moves = Network::new(gains, &self.edges).cut(&self.fit.deadline)?;
        for (entry, moves) in self.members.drain(..).zip(moves) {
            self.place[entry as usize] = OUTSIDE;
            if moves {
                self.entries.levels[entry as usize] = level;
            }
        }
        Ok(())
    }
}
