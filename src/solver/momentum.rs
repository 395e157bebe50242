//! Extrapolation with restarts.
//!
//! Nesterov's step needs the gradient at an extrapolated point. Extrapolating the gradient steps themselves gives the
//! same point wherever `F_λ` is quadratic, and needs one evaluation per step instead of two.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::descent::{Descent, Step};
use crate::linalg::vector::update;
use crate::problem::Objective;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Momentum {
    /// Steps since the last restart. Above zero, the descent's other point is the previous iterate.
    streak: u64,
}

impl Momentum {
    pub(super) fn restart(&mut self) {
        self.streak = 0;
    }

    /// An NPG_major step was taken in place of one of these.
    pub(super) fn follow_plain_step(&mut self) {
        self.streak = 1;
    }

    /// Takes an extrapolated step if it descends. The first after a restart is left to NPG_major.
    pub(super) fn step(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        curvature: f64,
        decrease: f64,
    ) -> Result<Option<Step>, Error> {
        if self.streak == 0 {
            return Ok(None);
        }
        let (weight, step) = (self.streak as f64 / (self.streak as f64 + 3.0), 1.0 / curvature);
        let (current, previous) = (&descent.current, &mut descent.other);
        update(
            &mut previous.direction,
            [&previous.x, &current.x, &current.direction],
            |earlier_d, [earlier_x, x, d]| x + (weight * ((x - earlier_x) - step * (d - earlier_d)) - step * d),
        );
        descent.backward(problem, curvature)?;
        let length = descent.try_point(problem, true)?;
        if !descent.descends(decrease, length) {
            self.restart();
            return Ok(None);
        }
        descent.accept(problem, 0)?;
        self.streak += 1;
        // At a steady pace a step is 1/(1 − weight) plain ones.
        Ok(Some(Step { length, curvature, residual: curvature * length * (1.0 - weight), ..Step::default() }))
    }
}
