//! The three matrix commands, and what they share.

mod complete;
mod correlation;
mod range;
mod sparse_low_rank;

use clap::{Args, ValueEnum};
use ndarray::Array2;
use sdcam::model::{self, singular_values};

pub use complete::Complete;
pub use correlation::Correlation;
pub use sparse_low_rank::SparseLowRank;

use crate::input::Labels;
use crate::options::{Common, finite};

#[derive(Debug, Args)]
struct Shared {
    /// The constraint that every iterate meets; the other is smoothed
    #[arg(long, value_enum, default_value_t = Keep::Rank)]
    keep: Keep,
    /// The paper's τ: a cap on the spectrum or on the entries, whichever is kept
    #[arg(long, value_name = "TAU", value_parser = finite, allow_negative_numbers = true)]
    cap: Option<f64>,
    #[command(flatten)]
    common: Common,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Keep {
    Rank,
    Entries,
}

impl From<Keep> for model::Keep {
    fn from(keep: Keep) -> Self {
        match keep {
            Keep::Rank => Self::Rank,
            Keep::Entries => Self::Entries,
        }
    }
}

/// A matrix model with the [`Shared`] options set.
macro_rules! formulated {
    ($model:expr, $shared:expr) => {
        $model.with_keep($shared.keep.into()).with_cap($shared.cap.unwrap_or(f64::INFINITY))?
    };
}
use formulated;

impl Shared {
    /// A copy of the input if it is to be drawn, since the model takes the original.
    fn shown(&self, values: &Array2<f64>) -> Array2<f64> {
        if self.common.plot.is_some() { values.clone() } else { Array2::default((0, 0)) }
    }
}

/// The input and the result, with their spectra.
fn plot(title: &str, input: &Array2<f64>, x: &Array2<f64>, rows: Option<&Labels>, columns: Option<&Labels>) -> String {
    let spectra = singular_values(input).ok().zip(singular_values(x).ok());
    let spectra = spectra.as_ref().map(|(input, result)| (input.as_slice(), result.as_slice()));
    crate::plot::heat_maps(title, input.view(), x.view(), rows, columns, spectra)
}
