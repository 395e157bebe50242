//! The local search on a fit that has no direct method: its start and its rounds, along a chain and on other graphs.

use argmin::core::Error;

use super::expansion::Expansion;
use super::fit::Fit;
use super::graph::Graph;
use super::regions::Regions;
use super::{chain, cuts, exact, pieces};

/// The number of entries at which a finer search costs next to nothing.
pub(super) const SHORT: usize = 500;

/// How often a segment is halved for new cuts, on a short chain and on a long one. Each level doubles the cuts offered.
const SPLIT_DEPTHS: (u32, u32) = (5, 3);

/// The tangents that follow each choice of a chain's cuts. Each costs one pass, and gains less than the one before.
const TANGENTS: usize = 3;

/// The levels that a round offers to a whole graph.
const OFFERS: usize = 8;

/// Where a round looks for new jumps.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Breadth {
    /// Near the present ones, and along a chain at enough places in each segment to divide a slope anew.
    Near,
    /// Along a chain, also wherever the data suggest, for data that no start has seen.
    Wide,
    /// Where a loss this many times as heavy would cut, which gives the present cuts a rival everywhere.
    Rival(f64),
    /// Off a chain, also around any set of entries that gains by one of the levels of this round.
    Levels(usize),
}

/// Replaces `x` by a good solution, found from the data alone.
pub(super) fn start(fit: &Fit<'_>, graph: &Graph, x: &mut [f64]) -> Result<(), Error> {
    if graph.is_chain() { choose(fit, fit, &cuts::oversegment(fit)?, &[], x) } else { Regions::fuse(fit, graph, x) }
}

/// Makes the flat stretches of `x` exactly flat, at their best levels.
pub(super) fn flatten(fit: &Fit<'_>, graph: &Graph, x: &mut [f64]) -> Result<(), Error> {
    if !graph.is_chain() {
        return Regions::flatten(fit, graph, x);
    }
    let cuts = cuts::of(x, fit.residue());
    Regions::settle_chain(fit, &cuts, cuts[..cuts.len() - 1].iter().map(|start| x[*start]).collect(), x)
}

/// One round from `x`. Along a chain it may draw on the jumps of `other`.
pub(super) fn improve(
    fit: &Fit<'_>,
    graph: &Graph,
    x: &mut [f64],
    other: Option<&[f64]>,
    breadth: Breadth,
) -> Result<(), Error> {
    if exact::applies(fit, graph) {
        exact::solve(fit, graph, x)
    } else if graph.is_chain() {
        improve_chain(fit, x, other, breadth)
    } else {
        improve_graph(fit, graph, x, breadth)
    }
}

fn improve_chain(fit: &Fit<'_>, x: &mut [f64], other: Option<&[f64]>, breadth: Breadth) -> Result<(), Error> {
    let held = cuts::of(x, fit.residue());
    let mut offered = cuts::near(fit, &held, x, if x.len() <= SHORT { SPLIT_DEPTHS.0 } else { SPLIT_DEPTHS.1 });
    offered.extend(other.map(|other| cuts::of(other, fit.residue())).unwrap_or_default());
    if breadth == Breadth::Wide {
        offered.extend(cuts::oversegment(fit)?);
    }
    offered.sort();
    offered.dedup();
    let mut chosen = vec![0.0; x.len()];
    match breadth {
        Breadth::Rival(factor) => choose(fit, &fit.reweighted(factor), &offered, &[], &mut chosen)?,
        _ => choose(fit, fit, &offered, &held, &mut chosen)?,
    }
    let (cuts, levels) = chain::crossover(fit, x, &chosen);
    Regions::settle_chain(fit, &cuts, levels, x)
}

/// Takes the cuts that are best for `judge`, at the levels that are best for `fit`.
fn choose(fit: &Fit<'_>, judge: &Fit<'_>, offered: &[usize], held: &[usize], x: &mut [f64]) -> Result<(), Error> {
    let (cuts, levels) = pieces::choose(judge, offered, held)?;
    Regions::settle_chain(fit, &cuts, levels, x)?;
    (0..TANGENTS).try_for_each(|_| exact::follow_tangents(fit, &Graph::Chain(x.len()), x))
}

/// Moves sets of entries by graph cuts, then single entries, then whole regions.
fn improve_graph(fit: &Fit<'_>, graph: &Graph, x: &mut [f64], breadth: Breadth) -> Result<(), Error> {
    if let Breadth::Rival(factor) = breadth {
        improve_graph(&fit.reweighted(factor), graph, x, Breadth::Levels(0))?;
        return improve_graph(fit, graph, x, Breadth::Levels(1));
    }
    let mut expansion = Expansion::new(fit, graph, x);
    if let Breadth::Levels(round) = breadth {
        levels(fit, round).try_for_each(|level| expansion.offer(level))?;
    }
    expansion.grow_regions()?;
    expansion.entries.improve(x)?;
    exact::follow_tangents(fit, graph, x)
}

/// The levels of a round: quantiles of the data in van der Corput's order, so each round falls between the earlier ones.
fn levels(fit: &Fit<'_>, round: usize) -> impl Iterator<Item = f64> {
    let mut sorted = fit.target.to_vec();
    let quantile = move |index: usize| {
        let fraction = f64::from((index as u32).reverse_bits()) / (f64::from(u32::MAX) + 1.0);
        let place = fraction * (fit.len() - 1) as f64;
        let (_, below, above) = sorted.select_nth_unstable_by(place as usize, f64::total_cmp);
        *below + place.fract() * (above.iter().copied().reduce(f64::min).unwrap_or(*below) - *below)
    };
    let offers = (round * OFFERS + 1..).take(OFFERS).map(quantile).chain(fit.has_values.then_some(0.0));
    offers.map(|level| level.clamp(fit.values.lower, fit.values.upper))
}
