//! Functions of the Euclidean norms of groups of entries.

mod cardinality;
mod partition;
mod penalty;
mod separation;
mod sparse;

pub use cardinality::GroupCardinality;
pub use partition::Partition;
pub use penalty::Group;
pub use separation::Separation;
pub use sparse::SparseGroup;
