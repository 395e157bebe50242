//! Buffers that each thread keeps.

use std::cell::RefCell;

use super::vector::sized;

thread_local! {
    static SPARE: RefCell<Vec<Vec<f64>>> = const { RefCell::new(Vec::new()) };
}

/// Lends `work` a buffer of this length, with unspecified entries. Calls may nest.
///
/// Maps and losses are shared between threads and are handed no memory, so each thread keeps its buffers for reuse.
pub(crate) fn with_scratch<R>(len: usize, work: impl FnOnce(&mut [f64]) -> R) -> R {
    let mut buffer = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
    if buffer.len() < len {
        sized(&mut buffer, len);
    }
    let result = work(&mut buffer[..len]);
    SPARE.with_borrow_mut(|spare| spare.push(buffer));
    result
}
