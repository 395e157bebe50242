//! Work in two parts.

/// Runs both, on rayon's pool if that has two threads. Handing them to a pool of one would only cost a wake-up and a
/// cold cache.
pub(crate) fn join<A: Send, B: Send>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B + Send) -> (A, B) {
    if rayon::current_num_threads() > 1 { rayon::join(first, second) } else { (first(), second()) }
}
