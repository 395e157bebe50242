//! Pictures of inputs and results, each returned as the text of a standalone SVG file.
//!
//! [`signal()`], [`changes()`], [`heat_maps()`], [`bars()`] and [`frontier()`] accept any data, including none, and leave out values
//! that are not finite. Data finer than the picture are summarised, so a file stays under a megabyte.

mod axis;
mod bars;
mod canvas;
mod frontier;
mod heat_maps;
mod signal;
#[cfg(test)]
mod tests;

pub use bars::bars;
pub use frontier::frontier;
pub use heat_maps::heat_maps;
pub use signal::{changes, signal};
