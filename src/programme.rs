//! Dynamic programming along a chain: the sweep, the limit on its work, and the way back.
//!
//! A caller keeps candidates for the last segment, which are what differs: pieces of an envelope in one level, balls of
//! levels, parabolas at a knot, or the ends of a jump under a penalty. Each holds a link to the cuts before it.

use argmin::core::Error;

use crate::deadline::Deadline;

/// The candidates that are visited between two readings of the clock: about a millisecond of work.
const WORK_PER_CHECK: usize = 1 << 16;

/// The link of a path that has taken no cut.
pub(crate) const FIRST: usize = usize::MAX;

/// Every cut that a path has taken, with a note and the link to the one before it; and the work that has been done.
#[derive(Clone, Default)]
pub(crate) struct Trail<T = ()> {
    steps: Vec<(usize, T, usize)>,
    work: usize,
}

impl<T: Copy> Trail<T> {
    pub(crate) fn clear(&mut self) {
        self.steps.clear();
        self.work = 0;
    }

    /// Hands each block to `advance`, which takes it into its candidates and returns how many it visited. Says whether
    /// that stayed within `most_work`, with all earlier sweeps.
    #[inline(always)]
    pub(crate) fn sweep<B>(
        &mut self,
        blocks: impl Iterator<Item = B>,
        (most_work, deadline): (usize, &Deadline),
        mut advance: impl FnMut(B, &mut Self) -> usize,
    ) -> Result<bool, Error> {
        let mut due = self.work;
        for block in blocks {
            self.work += advance(block, self);
            if self.work > most_work {
                return Ok(false);
            } else if self.work >= due {
                deadline.check()?;
                due = self.work + WORK_PER_CHECK;
            }
        }
        Ok(true)
    }

    /// The link of the path that takes this cut after those of `link`.
    pub(crate) fn extend(&mut self, link: usize, cut: usize, note: T) -> usize {
        self.steps.push((cut, note, link));
        self.steps.len() - 1
    }

    /// The cuts of a path with their notes, from the last to the first.
    pub(crate) fn back(&self, link: usize) -> impl Iterator<Item = (usize, T)> {
        std::iter::successors(self.steps.get(link), |step| self.steps.get(step.2)).map(|step| (step.0, step.1))
    }

    pub(crate) fn work(&self) -> usize {
        self.work
    }
}
