//! The layers of a programme over cuts, which those for levels and for slopes share.

use crate::deadline::Deadline;
use crate::programme::{FIRST, Trail};

/// The choice of the best among some cuts. It runs in layers, one for each number of cuts so far, or one for any number.
#[derive(Clone, Copy)]
pub(super) struct Programme<'a> {
    pub(super) offered: &'a [usize],
    pub(super) price: f64,
    pub(super) count: Option<usize>,
    /// How many candidates it may visit before it gives up, and until when.
    pub(super) limits: (usize, &'a Deadline),
}

impl Programme<'_> {
    /// Each layer's path before the first sample.
    pub(super) fn begin(&self) -> Vec<Path> {
        let mut paths = vec![Path::NONE; self.count.map_or(1, |count| count + 1)];
        paths[0].cost = 0.0;
        paths
    }

    /// The layer from which so many more `cuts` lead to `layer`.
    pub(super) fn before(&self, layer: usize, cuts: usize) -> Option<usize> {
        if self.count.is_some() { layer.checked_sub(cuts) } else { Some(layer) }
    }

    /// The path with one more cut.
    pub(super) fn extend(&self, trail: &mut Trail, path: Path, cut: usize) -> Path {
        Path { cost: path.cost + self.price, link: trail.extend(path.link, cut, ()) }
    }
}

/// A cost so far, and the cuts that led to it as a link in the [`Trail`].
#[derive(Clone, Copy)]
pub(super) struct Path {
    pub(super) cost: f64,
    pub(super) link: usize,
}

impl Path {
    pub(super) const NONE: Self = Self { cost: f64::INFINITY, link: FIRST };

    /// This one, unless the other is cheaper.
    pub(super) fn or_cheaper(self, other: Self) -> Self {
        if other.cost < self.cost { other } else { self }
    }
}

/// The cuts of the cheapest of `paths`, the first at a tie, and the work that they took.
pub(super) fn cheapest(trail: &Trail, paths: &[Path]) -> (Vec<usize>, usize) {
    let last = paths.iter().copied().fold(Path::NONE, Path::or_cheaper);
    let mut cuts: Vec<usize> = trail.back(last.link).map(|step| step.0).collect();
    cuts.reverse();
    (cuts, trail.work())
}
