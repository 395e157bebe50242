//! The paper's Algorithm 2: one step of the nonmonotone proximal gradient method with majorisation.

use argmin::core::Error;

use super::line_search::LineSearch;
use crate::linalg::vector::norm;
use crate::problem::{Descent, Objective, Step};

/// A promised decrease of this many roundings would have shown, had the gradient been right.
const VISIBLE: f64 = 100.0;

/// A rise within this multiple of the promise is of first order.
const FIRST_ORDER: f64 = 10.0;

/// Trials whose residuals are within this factor of each other follow the same gradient.
const ALONG: f64 = 2.0;

/// A search is hopeless once `L` has grown by the first factor, nears overflow, or has taken so many trials.
const HOPELESS: (f64, f64, u32) = (1e40, 1e300, 100_000);

/// A step within this many roundings of the point does not move it. The test waits for so many rejections.
const STANDSTILL: f64 = 64.0;
const SHORT_SEARCH: u32 = 3;

/// A step that gains this many roundings of the cost needs no excuse.
const PROGRESS: f64 = 1e5;

/// The gradient is blamed only if the cost rose over this range of step lengths, well above the point's rounding.
const RANGE: f64 = 1e3;

impl Descent {
    /// Steps 1 and 2 of Algorithm 2, with the Barzilai-Borwein choice of the next first trial. `stiffness` bounds the
    /// curvature of the envelopes.
    pub(super) fn npg_step(
        &mut self,
        problem: &Objective<'_>,
        search: &LineSearch,
        stiffness: f64,
    ) -> Result<Step, Error> {
        let step = self.backtrack(problem, search, (self.first_trial, stiffness), false)?;
        if !step.stalled {
            let secant = self.current.secant(&self.other, &self.smoothing);
            self.first_trial = search.next_trial(secant, step.length, step.curvature);
        }
        Ok(step)
    }

    /// Steps 1 and 2 of Algorithm 2 from a given first trial.
    pub(super) fn backtrack(
        &mut self,
        problem: &Objective<'_>,
        search: &LineSearch,
        (first_trial, stiffness): (f64, f64),
        eager: bool,
    ) -> Result<Step, Error> {
        let mut rejections = Rejections { stiffness, ..Rejections::default() };
        let mut step = Step { curvature: first_trial, ..Step::default() };
        loop {
            // 1a. The subproblem's solution is a prox of a gradient step.
            self.forward(step.curvature);
            let solved = self.backward(problem, step.curvature).and_then(|()| self.try_point(problem, eager));
            if step.backtracks == 0 && !(solved.is_ok() && self.other.cost.is_finite()) {
                self.check_gradient()?;
            }
            step.length = solved?;
            step.residual = step.curvature * step.length;

            // 1b and 2. Accept it on sufficient decrease from the worst recent cost.
            if self.descends(search.decrease, step.length) {
                rejections.excuse(self, problem, &step)?;
                self.accept(problem, search.memory)?;
                return Ok(step);
            }
            if rejections.exhausted(self, problem, &step, first_trial)? {
                rejections.excuse(self, problem, &step)?;
                return Ok(Step { stalled: true, ..step });
            }

            // 1c.
            step.curvature *= search.growth;
            step.backtracks += 1;
        }
    }
}

/// Ends a search that exact arithmetic would not need to end, and tells a stationary point from a broken problem.
#[derive(Default)]
struct Rejections {
    /// What was not finite at the last rejected trial.
    not_finite: Option<String>,
    /// The promised decrease at the first and the last of a run of ever shorter trials, each of which raised the cost
    /// in proportion to its length. With a right gradient that rise would be of second order.
    uphill: Option<(f64, f64)>,
    /// The length and the residual of the first trial of that run.
    reach: f64,
    residual: f64,
    /// Below this `L` an envelope looks like a kink, so a rise says nothing of the gradient.
    stiffness: f64,
}

impl Rejections {
    /// Notes a rejected trial, and says whether shorter ones are pointless.
    fn exhausted(
        &mut self,
        descent: &Descent,
        problem: &Objective<'_>,
        step: &Step,
        first_trial: f64,
    ) -> Result<bool, Error> {
        let (promised, noise) = (0.5 * step.residual * step.length, descent.noise(problem));
        let rise = descent.other.cost - descent.current.cost;
        if !rise.is_finite() {
            self.not_finite.get_or_insert_with(|| descent.other.blame(problem.terms().len()));
        } else {
            self.not_finite = None;
            if promised > VISIBLE * noise && step.curvature >= self.stiffness {
                // Where a nonconvex prox has jumped, the trials on either side are not along one line.
                let is_along = (step.residual / self.residual).ln().abs() <= ALONG.ln();
                let first = self.uphill.filter(|(_, last)| promised < *last && is_along).map_or(promised, |run| run.0);
                if first == promised {
                    (self.reach, self.residual) = (step.length, step.residual);
                }
                self.uphill = (rise < FIRST_ORDER * promised).then_some((first, promised));
            }
        }
        if promised <= noise {
            return Ok(true);
        }
        let hopeless =
            step.curvature > HOPELESS.0 * first_trial || step.curvature > HOPELESS.1 || step.backtracks >= HOPELESS.2;
        // The norm costs a pass, which a short search is spared. A prox that iterates may move any point by half its digits.
        let share = if hopeless { problem.precision.sqrt() } else { STANDSTILL * problem.precision };
        let is_still = (step.backtracks >= SHORT_SEARCH || hopeless) && step.length <= share * norm(&descent.current.x);
        if is_still || (hopeless && self.not_finite.is_some()) {
            return Ok(true);
        }
        if hopeless {
            return Err(Error::msg(format!("backtracking found no descent in {} trials", step.backtracks + 1)));
        }
        Ok(false)
    }

    /// Fails a search that ended without visible progress for a reason other than stationarity.
    fn excuse(&self, descent: &Descent, problem: &Objective<'_>, step: &Step) -> Result<(), Error> {
        let change = (descent.current.cost - descent.other.cost).abs();
        if change.is_finite() && change.max(0.5 * step.residual * step.length) > PROGRESS * descent.noise(problem) {
            return Ok(());
        }
        if let Some(blame) = &self.not_finite {
            return Err(Error::msg(format!("{blame} at every point that would lower the cost")));
        }
        // At an exact fit the cost and its gradient are both rounding, and so are the steps that they suggest.
        let is_resolved = || self.reach > RANGE * problem.precision * norm(&descent.current.x);
        if self.uphill.is_some_and(|(first, last)| first > RANGE * last) && is_resolved() {
            return Err(Error::msg(
                "the cost rises along the negative gradient: the gradient is wrong, or an adjoint is, or the loss is not smooth",
            ));
        }
        Ok(())
    }
}
