//! How faer's work on a whole matrix is shared among threads.

use faer::Par;

/// The rows for each part of a decomposition's work. With fewer, a part is over before another thread has woken.
const PART_ROWS: usize = 200;
const MOST_PARTS: usize = 16;

/// The parts depend on the size alone, so the bits do not depend on the number of threads that share them.
pub(super) fn parts(size: usize) -> Par {
    match (size / PART_ROWS).min(MOST_PARTS) {
        0 | 1 => Par::Seq,
        parts => Par::rayon(1 << parts.ilog2()),
    }
}

/// Runs `work` on a thread of the pool if it is shared, where handing a part over costs far less than from outside.
pub(super) fn on_pool<R: Send>(par: Par, work: impl FnOnce() -> R + Send) -> R {
    if par == Par::Seq { work() } else { rayon::scope(|_| work()) }
}
