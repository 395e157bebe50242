//! The checks for a table that can be solved but is probably not what its user meant. Each warning names what it saw,
//! by the file's own names, and what to do.
//!
//! | check | looks for | made by |
//! | --- | --- | --- |
//! | [`missing_codes`] | −99.99, 9999 and their like, far from the other values | every reader of data |
//! | [`long_layout`] | a row for each cell | the readers of signals and rectangles |
//! | [`numbers_as_header`], [`lone_zero`] | a header that passed for data | the same |
//! | [`like_names`] | names that differ only in letter case, or as `1` and `1.0` | the reader of long tables |
//! | `Vector::check_groups`, `Vector::check_spacing` | groups that come back; uneven or unordered times | `changes` |
//! | `Matrix::check_variables` | a serial number or a total among the variables | the readers of rectangles, and a regression |
//! | `Matrix::check_correlations` | a covariance, percentages, a triangle without its diagonal | `correlation` |
//! | `Matrix::check_covariance`, `Matrix::check_risks` | correlations; a variable without variance, or twice | `--cov` |
//! | `Matrix::drop_unobserved` | a variable with fewer than two observations | `sparse-pca --data` |
//! | `Matrix::check_assets` | an asset that is empty, young, stale or repeated; a wild price; one ticker's fields; other calendars; too few periods | `portfolio` |

mod assets;
mod layouts;
mod series;
mod symmetric;
mod values;

pub use assets::History;
pub(super) use layouts::{like_names, lone_zero, long_layout, numbers_as_header};
pub(super) use values::missing_codes;
