//! Ways to make one prox from others. Each keeps the tie rules of its parts.

mod blocks;
mod from_fn;
mod scaled;
mod translated;

pub use blocks::Blocks;
pub use from_fn::FromFn;
pub use scaled::Scaled;
pub use translated::Translated;
