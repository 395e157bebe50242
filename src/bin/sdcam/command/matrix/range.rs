//! The range that filled values should keep to: the one that was asked for, and the one that the data suggest.

use std::borrow::Cow;

use clap::Args;
use sdcam::ndarray::{Array, Dimension};

use crate::failure::Failure;
use crate::options::finite;
use crate::summary::Summary;
use crate::text::readable;

/// A filled value this many times the largest seen is a sign of overfitting.
const WILD: f64 = 10.0;

/// Values are grades of a scale if there are at most so many, as in half points from 0 to 10, each seen this often on
/// average.
const GRADES: usize = 21;
const REPEATS: usize = 4;

/// So many values with none below zero are amounts, and not so by chance.
const AMOUNTS: usize = 20;

/// Amounts are shares or percentages if the largest is at most 1 or 100, and within this share of it.
const NEARLY: f64 = 0.95;

/// A value is outside a range only by more than this share of the largest seen, which is what a solve leaves.
const SLACK: f64 = 1e-7;

#[derive(Debug, Args)]
pub(super) struct Range {
    /// Write no value below this. The fit, and its objective, are not held to it
    #[arg(long, value_name = "X", value_parser = finite, allow_negative_numbers = true)]
    lower: Option<f64>,
    /// Write no value above this
    #[arg(long, value_name = "X", value_parser = finite, allow_negative_numbers = true)]
    upper: Option<f64>,
}

/// What the seen values say of the rest.
pub(super) struct Scale {
    /// The ends that they seem to have by nature.
    ends: [f64; 2],
    largest: f64,
}

/// The entries in any order.
pub(super) fn entries(values: &Array<f64, impl Dimension>) -> Cow<'_, [f64]> {
    values.as_slice_memory_order().map_or_else(|| values.iter().copied().collect(), Cow::Borrowed)
}

/// The least and the most of the values that are not NaN. Several of each are kept, so that no comparison waits for the last.
fn extremes(values: &[f64]) -> [f64; 2] {
    const LANES: usize = 8;
    let (mut least, mut most) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
    let mut take = |run: &[f64]| {
        for ((least, most), value) in least.iter_mut().zip(&mut most).zip(run) {
            *least = if value < least { *value } else { *least };
            *most = if value > most { *value } else { *most };
        }
    };
    values.chunks_exact(LANES).for_each(&mut take);
    take(values.chunks_exact(LANES).remainder());
    [least.into_iter().fold(f64::INFINITY, f64::min), most.into_iter().fold(f64::NEG_INFINITY, f64::max)]
}

impl Scale {
    pub(super) fn of(values: &[f64]) -> Self {
        let ([least, most], mut grades) = (extremes(values), Vec::new());
        let mut seen = values.iter().filter(|value| !value.is_nan());
        let count = seen.clone().count();
        while let Some(value) = seen.find(|value| !grades.contains(value)).filter(|_| grades.len() <= GRADES) {
            grades.push(value);
        }
        let ends = if (2..=GRADES).contains(&grades.len()) && count >= REPEATS * grades.len() {
            [least, most]
        } else if count >= AMOUNTS && least >= 0.0 {
            [
                0.0,
                [1.0, 100.0].into_iter().find(|full| (NEARLY * full..=*full).contains(&most)).unwrap_or(f64::INFINITY),
            ]
        } else {
            [f64::NEG_INFINITY, f64::INFINITY]
        };
        Self { ends, largest: most.max(-least) }
    }
}

impl Range {
    pub(super) fn check(&self) -> Result<(), Failure> {
        match self.lower.zip(self.upper) {
            Some((lower, upper)) if lower > upper => {
                Err(Failure::Input(format!("--lower {lower} is above --upper {upper}")))
            }
            _ => Ok(()),
        }
    }

    /// Moves the values into the range that was asked for, and warns of any beyond the data's on a side without one.
    pub(super) fn keep(&self, values: &mut Array<f64, impl Dimension>, scale: &Scale, summary: &mut Summary) {
        let (lower, upper) = (self.lower.unwrap_or(f64::NEG_INFINITY), self.upper.unwrap_or(f64::INFINITY));
        if self.lower.or(self.upper).is_some() {
            let mut moved = 0_usize;
            for value in values.iter_mut() {
                moved += usize::from(*value < lower || *value > upper);
                *value = value.clamp(lower, upper);
            }
            summary.fact("clipped", moved);
            summary.line(format!("moved {moved} values into the range; the objective is that of the fit before"));
        }
        let ([low, high], slack, [least, most]) = (scale.ends, SLACK * scale.largest, extremes(&entries(values)));
        if most.max(-least) > WILD * scale.largest {
            summary
                .warn("a filled value is over ten times the largest that was seen: try --ridge auto, or a lower rank");
        }
        if (self.lower.is_none() && least < low - slack) || (self.upper.is_none() && most > high + slack) {
            let upper = if high.is_finite() { format!(" --upper {high}") } else { String::new() };
            let (least, most) = (readable(least), readable(most));
            summary.warn(format!(
                "the values run from {least} to {most}, outside the scale of the data; to keep to it, give --lower {low}{upper}"
            ));
        }
    }
}
