//! Observers for argmin's `Executor`. argmin's own work too.
//!
//! Each step gives observers these keys, unless [`Keys`](crate::solver::Keys) says otherwise:
//!
//! | key | value |
//! | --- | --- |
//! | `phase` | `start`, `multipliers`, `stage` or `refinement` |
//! | `stage` | the index of the part under way in [`Report::stages`](crate::Report::stages) |
//! | `stage_end` | whether this step ended that part |
//! | `objective` | the true cost. Inside a round or a stage it is given only with `Keys::All` |
//! | `violation` | the largest distance from a constraint. Inside a round or a stage, the largest `‖Ax − ζ‖` |
//! | `lambda` | the largest smoothing level, for an inner step of a problem with terms |
//! | `smoothed_cost` | `F_λ`, for an inner step |
//! | `residual` | the stationarity residual, for an inner step |
//! | `step_size` | `1/L`, or the fraction taken of a Newton step |
//! | `backtracks` | the trials that an inner step's search rejected |

mod history;
mod log;

pub use history::{History, Sample};
pub use log::LogObserver;
