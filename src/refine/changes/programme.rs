//! What the dynamic programmes for levels and for slopes share.

use argmin::core::Error;

use crate::deadline;

/// The work between two readings of the clock: about a millisecond.
const WORK_PER_CHECK: usize = 1 << 16;

/// The choice of the best among some cuts. It runs in layers, one for each number of cuts so far, or one for any number.
#[derive(Clone, Copy)]
pub(super) struct Programme<'a> {
    pub(super) offered: &'a [usize],
    pub(super) price: f64,
    pub(super) count: Option<usize>,
    /// How many candidates it may visit before it gives up.
    pub(super) most_work: usize,
}

impl Programme<'_> {
    pub(super) fn layers(&self) -> usize {
        self.count.map_or(1, |count| count + 1)
    }

    /// The layer from which so many more `cuts` lead to `layer`.
    pub(super) fn before(&self, layer: usize, cuts: usize) -> Option<usize> {
        if self.count.is_some() { layer.checked_sub(cuts) } else { Some(layer) }
    }
}

/// A cost so far, and the cuts that led to it as a place in the [`Trail`].
#[derive(Clone, Copy)]
pub(super) struct Path {
    pub(super) cost: f64,
    pub(super) link: usize,
}

impl Path {
    pub(super) const NONE: Self = Self { cost: f64::INFINITY, link: usize::MAX };

    /// This one, unless the other is cheaper.
    pub(super) fn or_cheaper(self, other: Self) -> Self {
        if other.cost < self.cost { other } else { self }
    }
}

/// Every cut that a path has taken, with the place of the one before it; and the work that has been done.
#[derive(Default)]
pub(super) struct Trail {
    steps: Vec<(usize, usize)>,
    work: usize,
}

impl Trail {
    /// Each layer's path before the first sample.
    pub(super) fn begin(programme: &Programme<'_>) -> Vec<Path> {
        let mut paths = vec![Path::NONE; programme.layers()];
        paths[0].cost = 0.0;
        paths
    }

    pub(super) fn extend(&mut self, path: Path, cut: usize, price: f64) -> Path {
        self.steps.push((cut, path.link));
        Path { cost: path.cost + price, link: self.steps.len() - 1 }
    }

    /// Counts work, and says whether the programme may go on.
    pub(super) fn affords(&mut self, programme: &Programme<'_>, work: usize) -> Result<bool, Error> {
        if (self.work + work) / WORK_PER_CHECK > self.work / WORK_PER_CHECK {
            deadline::check()?;
        }
        self.work += work;
        Ok(self.work <= programme.most_work)
    }

    /// The cuts of the cheapest of `paths`, the first at a tie, and the work that they took.
    pub(super) fn end(&self, paths: &[Path]) -> (Vec<usize>, usize) {
        let last = paths.iter().copied().fold(Path::NONE, Path::or_cheaper);
        let steps = std::iter::successors(self.steps.get(last.link), |step| self.steps.get(step.1));
        let mut cuts: Vec<usize> = steps.map(|step| step.0).collect();
        cuts.reverse();
        (cuts, self.work)
    }
}
