//! The range that filled values should keep to: the one that was asked for, and the one that the data suggest.

use clap::Args;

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

impl Scale {
    pub(super) fn of(values: impl Iterator<Item = f64>) -> Self {
        let (mut least, mut most, mut count, mut grades) = (f64::INFINITY, f64::NEG_INFINITY, 0, Vec::new());
        for value in values.filter(|value| !value.is_nan()) {
            (least, most, count) = (least.min(value), most.max(value), count + 1);
            if grades.len() <= GRADES && !grades.contains(&value) {
                grades.push(value);
            }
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
    pub(super) fn keep<'a>(&self, values: impl Iterator<Item = &'a mut f64>, scale: &Scale, summary: &mut Summary) {
        let (lower, upper) = (self.lower.unwrap_or(f64::NEG_INFINITY), self.upper.unwrap_or(f64::INFINITY));
        let (mut least, mut most, mut moved) = (f64::INFINITY, f64::NEG_INFINITY, 0_usize);
        for value in values {
            moved += usize::from(*value < lower || *value > upper);
            *value = value.clamp(lower, upper);
            (least, most) = (least.min(*value), most.max(*value));
        }
        if self.lower.or(self.upper).is_some() {
            summary.fact("clipped", moved);
            summary.line(format!("moved {moved} values into the range; the objective is that of the fit before"));
        }
        let ([low, high], slack) = (scale.ends, SLACK * scale.largest);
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
