//! Maps that are made of other maps. Clones share the parts. Each knows its rows if its parts do, and is
//! [fast](super::LinearMap::is_fast) if one of them is.

mod composition;
mod kronecker;
mod multiple;
mod stack;
mod sum;
mod transpose;

pub use composition::Composition;
pub use kronecker::Kronecker;
pub use multiple::Multiple;
pub use stack::Stack;
pub use sum::Sum;
pub use transpose::Transpose;

/// Appends the terms of a row, in which a column may come several times, with each column once.
pub(super) fn add_merged(mut terms: Vec<(usize, f64)>, entries: &mut Vec<(usize, f64)>) {
    terms.sort_by_key(|term| term.0);
    let sums = terms.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.iter().map(|term| term.1).sum()));
    entries.extend(sums.filter(|(_, value)| *value != 0.0));
}
