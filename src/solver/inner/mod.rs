//! The inner methods of Step 2. Algorithm 1 accepts any that meets its condition, so a fast step is kept only if `F_λ`
//! falls, and a stage ends on the test of an NPG_major step.

mod extrapolation;
mod line;
mod newton;
mod stepper;

use argmin::core::Error;

pub(super) use stepper::{REFINING, Stepper, pieces};

use super::descent::Step;
use super::record::Record;
use super::stopping::Tolerance;
use super::{Acceleration, Run, StageEnd};

/// A step, and how the stage ended if it did.
type Outcome = Result<(Step, Option<StageEnd>), Error>;

pub(super) trait Inner {
    /// Lowers `F_λ` by one step, which with `is_last` is the last that the stage may take. The iterate moves only once
    /// nothing can fail.
    fn step(&self, run: Run<'_>, record: &mut Record, is_last: bool) -> Outcome;
}

pub(super) fn method(acceleration: Acceleration) -> &'static dyn Inner {
    match acceleration {
        Acceleration::None => &Npg,
        Acceleration::FirstOrder => &extrapolation::Extrapolation,
        Acceleration::Newton => &newton::Newton,
    }
}

/// NPG_major alone, as in the paper.
struct Npg;

impl Inner for Npg {
    fn step(&self, run: Run<'_>, record: &mut Record, _: bool) -> Outcome {
        let (tolerance, stiffness) = (tolerance(run, record), record.scales.stiffness(&record.descent.smoothing));
        let step = record.descent.npg_step(run.problem, &run.settings.line_search, stiffness)?;
        Ok((step, run.settings.stopping_rule.test(&mut record.descent, &step, tolerance)))
    }
}

/// `ε_t`, as the schedule has it.
fn fraction(run: Run<'_>, record: &Record) -> f64 {
    let (schedule, position) = (&run.settings.tolerance, &record.position);
    if position.tight && schedule.floor > 0.0 {
        schedule.floor
    } else {
        schedule.at(position.stage.max(position.rounds))
    }
}

/// `ε_t` in the problem's units.
fn tolerance(run: Run<'_>, record: &mut Record) -> Tolerance {
    let fraction = fraction(run, record);
    match run.settings.tolerance.relative {
        true => record.scales.tolerance(fraction, record.descent.current.slope),
        false => Tolerance::absolute(fraction),
    }
}
