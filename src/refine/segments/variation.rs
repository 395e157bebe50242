//! The exact prox of total variation on any graph, by divide and conquer (Hochbaum; Chambolle and Darbon).
//!
//! The entries that end above a level are one side of a minimum cut. The edges across it then pull with their whole
//! weight, so the two sides are separate problems. A part that the cut at its own mean leaves whole is flat.

use argmin::core::Error;
use rayon::prelude::*;

use super::network::Network;
use crate::deadline::Deadline;

/// Excess that is left over by this fraction of what there was at first is rounding, and splits no part.
const ROUNDING: f64 = 1e-13;

/// A connected set of entries. The excess of each is `mass · (v − level)`, less the flow that leaves it.
struct Part {
    entries: Vec<u32>,
    network: Network,
    level: f64,
    /// The levels of the cuts that it lies between.
    range: (f64, f64),
}

enum Outcome {
    Flat(Part),
    Split(Vec<Part>),
}

/// Writes the minimiser of `½ Σ mass(i)·(xᵢ − vᵢ)² + Σ weight·|xₐ − x_b|` over `edges` of `(a, b, weight)` to `out`.
/// The masses are positive.
pub(super) fn solve(
    v: &[f64],
    mass: impl Fn(usize) -> f64 + Sync,
    edges: &[(u32, u32, f64)],
    out: &mut [f64],
    deadline: &Deadline,
) -> Result<(), Error> {
    let total: f64 = (0..v.len()).map(&mass).sum();
    let level = v[0] + (0..v.len()).map(|i| (v[i] - v[0]) * (mass(i) / total)).sum::<f64>();
    let network = Network::new((0..v.len()).map(|i| mass(i) * (v[i] - level)).collect(), edges);
    let rounding: Vec<f64> = network.excess.iter().map(|excess| ROUNDING * excess.abs()).collect();
    let entries = (0..v.len() as u32).collect();
    let mut parts = vec![Part { entries, network, level, range: (f64::NEG_INFINITY, f64::INFINITY) }];
    while !parts.is_empty() {
        let divide = |part: Part| part.divide(&mass, &rounding, deadline);
        for outcome in std::mem::take(&mut parts).into_par_iter().map(divide).collect::<Result<Vec<_>, _>>()? {
            match outcome {
                Outcome::Flat(part) => part.entries.iter().for_each(|entry| out[*entry as usize] = part.level),
                Outcome::Split(smaller) => parts.extend(smaller),
            }
        }
    }
    Ok(())
}

impl Part {
    fn divide(mut self, mass: impl Fn(usize) -> f64, rounding: &[f64], deadline: &Deadline) -> Result<Outcome, Error> {
        let entries = || self.entries.iter().map(|entry| *entry as usize);
        let rise = self.network.excess.iter().sum::<f64>() / entries().map(&mass).sum::<f64>();
        self.network.excess.iter_mut().zip(entries()).for_each(|(excess, entry)| *excess -= rise * mass(entry));
        self.level = (self.level + rise).max(self.range.0).min(self.range.1);
        if self.entries.len() == 1 {
            return Ok(Outcome::Flat(self));
        }
        let above = self.network.cut(deadline)?;
        let left: f64 = self.network.excess.iter().map(|excess| excess.max(0.0)).sum();
        if left <= entries().map(|entry| rounding[entry]).sum() || above.iter().all(|side| *side == above[0]) {
            return Ok(Outcome::Flat(self));
        }
        let smaller = self.network.split(&above).into_iter().map(|(nodes, network)| {
            let range = if above[nodes[0] as usize] { (self.level, self.range.1) } else { (self.range.0, self.level) };
            let entries = nodes.into_iter().map(|node| self.entries[node as usize]).collect();
            Self { entries, network, level: self.level, range }
        });
        Ok(Outcome::Split(smaller.collect()))
    }
}
