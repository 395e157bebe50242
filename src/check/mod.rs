//! Tests for a gradient, a linear map or a prox of your own.
//!
//! Each tries seeded random points, so it gives the same answer every time, and returns an error that says what is
//! wrong. The tolerances admit arithmetic in `f32`. Passing is evidence, not proof.
//!
//! ```
//! use sdcam::{check, prox::FromFn};
//!
//! // The threshold of l0 is √(2·step), not the step.
//! let wrong = FromFn::new(
//!     |x| x.iter().filter(|x| **x != 0.0).count() as f64,
//!     |v, step, out| out.iter_mut().zip(v).for_each(|(u, v)| *u = if v.abs() > step { *v } else { 0.0 }),
//! );
//! assert!(check::prox(&wrong, 4).unwrap_err().to_string().contains("not a global minimiser"));
//! ```

mod gradient;
mod jacobian;
mod map;
mod prox;

use argmin::core::{ArgminError, Error};

pub use gradient::gradient;
pub use map::adjoint;
pub use prox::prox;

use crate::linalg::random::Random;

/// Returns a violated condition, formatted as by `format!`, unless the condition holds.
macro_rules! verify {
    ($holds:expr, $($text:tt)+) => {{
        let holds: bool = $holds;
        if !holds {
            return Err($crate::check::violated(format!($($text)+)));
        }
    }};
}
use verify;

fn violated(text: String) -> Error {
    ArgminError::ConditionViolated { text }.into()
}

/// The relative error that a map or a prox may have: that of a long computation in `f32`.
const TOLERANCE: f64 = 1e-5;

/// Every index below `len` if there are at most `count`, and otherwise both ends and a random choice.
fn some_indices(len: usize, count: usize, random: &mut Random) -> Vec<usize> {
    if len <= count {
        return (0..len).collect();
    }
    [0, len - 1].into_iter().chain((2..count).map(|_| (random.uniform() * len as f64) as usize)).collect()
}

/// The first few entries.
fn shown(x: &[f64]) -> String {
    let entries: Vec<String> = x.iter().take(8).map(|x| format!("{x:.5e}")).collect();
    format!("[{}{}]", entries.join(", "), if x.len() > entries.len() { ", ..." } else { "" })
}
