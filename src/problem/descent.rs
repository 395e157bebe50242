//! The points and the cost history that every kind of inner step works on.

use std::collections::VecDeque;

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Objective, Point, Rows, Smoothing, VANISHING_STEP};
use crate::Memory;
use crate::error::all_finite;
use crate::linalg::vector::{sized, squared_distance, sum, update};
use crate::prox::Prox;

/// The state of the minimisation of one `F_λ`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Descent {
    /// The iterate. Its cost is always finite.
    pub(crate) current: Point,
    /// The trial point during a step, and the previous iterate after an accepted one.
    #[serde(skip)]
    pub(crate) other: Point,
    /// Where a plain gradient step from the previous iterate led, for extrapolation.
    #[serde(with = "crate::floats")]
    pub(crate) last_step: Vec<f64>,
    /// That of each term, and last that of `P0` while it is smoothed.
    pub(crate) smoothing: Vec<Smoothing>,
    /// The warm start of `P0`.
    pub(crate) memory: Memory,
    /// The last `M + 1` costs.
    history: VecDeque<f64>,
    /// The cost where this minimisation began.
    pub(crate) first_cost: f64,
    /// `L⁰` for the next step.
    pub(crate) first_trial: f64,
    #[serde(skip)]
    pub(crate) scratch: [Vec<f64>; 2],
    /// The warm starts as they were before the step under way.
    #[serde(skip)]
    pub(crate) saved: Vec<Memory>,
}

/// What one inner step did.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Step {
    /// `‖u − x‖`.
    pub(crate) length: f64,
    /// The `L` of the step's prox.
    pub(crate) curvature: f64,
    /// A norm of a subgradient of `F_λ`, near the point that the step began at.
    pub(crate) residual: f64,
    pub(crate) backtracks: u32,
    /// No decrease was left that rounding would show, and the iterate stayed.
    pub(crate) stalled: bool,
}

impl Descent {
    /// `P0`, unless it is smoothed.
    pub(crate) fn kept<'a>(&self, problem: &Objective<'a>) -> Option<&'a dyn Prox> {
        problem.kept().filter(|_| self.smoothing.len() == problem.terms().len())
    }

    /// Ends the smoothing of `P0`, at the point of its domain that stood for the iterate.
    pub(crate) fn keep_domain(&mut self, problem: &Objective<'_>) {
        let terms = problem.terms().len();
        self.smoothing.truncate(terms);
        if let Some(envelope) = self.current.envelopes.drain(terms.min(self.current.envelopes.len())..).next() {
            (self.current.x, self.current.kept) = (envelope.nearest, envelope.value);
        }
    }

    /// A descent at `x` with this smoothing, not yet evaluated.
    pub(crate) fn at(x: Vec<f64>, smoothing: Vec<Smoothing>) -> Self {
        let mut descent = Self { smoothing, ..Self::default() };
        descent.current.x = x;
        descent
    }

    /// The method of multipliers' update, at the evaluated iterate.
    pub(crate) fn move_multipliers(&mut self) {
        for (smoothing, envelope) in self.smoothing.iter_mut().zip(&self.current.envelopes) {
            smoothing.move_multipliers(envelope.image(&self.current.x), &envelope.nearest);
        }
    }

    /// The multipliers of each smoothed block, at the evaluated iterate.
    pub(crate) fn multipliers(&self) -> Vec<Rows> {
        let of = |(envelope, smoothing): (&super::Envelope, &Smoothing)| {
            let mut multipliers = vec![0.0; envelope.nearest.len()];
            envelope.multipliers(&self.current.x, smoothing, &mut multipliers);
            Rows(multipliers)
        };
        self.current.envelopes.iter().zip(&self.smoothing).map(of).collect()
    }

    /// Another descent at `x`, with the same levels and warm starts and no shifts.
    pub(crate) fn beside(&self, problem: &Objective<'_>, x: Vec<f64>) -> Self {
        let plain = |smoothing: &Smoothing| Smoothing {
            level: smoothing.level,
            memory: smoothing.memory.clone(),
            ..Smoothing::default()
        };
        let smoothing = self.smoothing.iter().take(problem.terms().len()).map(plain).collect();
        Self { memory: self.memory.clone(), ..Self::at(x, smoothing) }
    }

    /// The warm start of each smoothed prox, and last that of a kept `P0`.
    pub(crate) fn memories(&mut self) -> impl Iterator<Item = &mut Memory> {
        self.smoothing.iter_mut().map(|smoothing| &mut smoothing.memory).chain([&mut self.memory])
    }

    /// Copies the warm starts, in the memory of the last copies.
    pub(crate) fn save_memories(&mut self) {
        let mut saved = std::mem::take(&mut self.saved);
        saved.resize_with(self.smoothing.len() + 1, Memory::default);
        saved.iter_mut().zip(self.memories()).for_each(|(copy, memory)| copy.clone_from(memory));
        self.saved = saved;
    }

    /// Puts those copies back, after a step that failed.
    pub(crate) fn restore_memories(&mut self) {
        std::mem::take(&mut self.saved).into_iter().zip(self.memories()).for_each(|(copy, memory)| *memory = copy);
    }

    /// Sets `P0`'s value at the iterate, which came from outside, and its distance from the domain.
    pub(crate) fn locate(&mut self, problem: &Objective<'_>) -> Result<(), Error> {
        let Self { current, other, memory, .. } = self;
        (current.kept, current.outside) = (0.0, 0.0);
        let Some(prox) = problem.kept() else { return Ok(()) };
        current.kept = if prox.is_set() { f64::INFINITY } else { prox.value(&current.x)? };
        if current.kept == f64::INFINITY {
            current.kept =
                problem.kept_prox(&current.x, VANISHING_STEP, sized(&mut other.x, current.x.len()), memory)?;
            current.outside = squared_distance(&current.x, &other.x).sqrt();
        }
        Ok(())
    }

    /// Moves the iterate into the domain of `P0`.
    pub(crate) fn enter_domain(&mut self, problem: &Objective<'_>) -> Result<(), Error> {
        self.locate(problem)?;
        if self.current.outside > 0.0 {
            std::mem::swap(&mut self.current.x, &mut self.other.x);
            self.current.outside = 0.0;
        }
        Ok(())
    }

    /// Evaluates the iterate under the present smoothing. A cost that is not finite is an error.
    pub(crate) fn evaluate(&mut self, problem: &Objective<'_>, eager: bool) -> Result<(), Error> {
        self.current.evaluate(problem, &mut self.smoothing, eager)?;
        if self.current.cost.is_finite() { Ok(()) } else { Err(Error::msg(self.current.blame(problem.terms().len()))) }
    }

    /// Begins a minimisation at the iterate, which has just been evaluated.
    pub(crate) fn begin(&mut self, problem: &Objective<'_>, first_trial: f64) -> Result<(), Error> {
        self.history.clear();
        self.history.push_back(self.current.cost);
        self.first_cost = self.current.cost;
        self.first_trial = first_trial;
        self.current.linearise(problem, &self.smoothing, &mut self.scratch)
    }

    /// Leaves `x − direction/curvature` in the trial point's direction, which is free until that point is evaluated.
    pub(crate) fn forward(&mut self, curvature: f64) {
        let (Point { x, direction, .. }, step) = (&self.current, 1.0 / curvature);
        update(sized(&mut self.other.direction, x.len()), [x, direction], |_, [x, d]| x - step * d);
    }

    /// Makes the trial point the prox of what its direction holds.
    pub(crate) fn backward(&mut self, problem: &Objective<'_>, curvature: f64) -> Result<(), Error> {
        let is_smooth = self.kept(problem).is_none();
        let Point { x, direction, kept, .. } = &mut self.other;
        if is_smooth {
            std::mem::swap(x, direction);
            *kept = 0.0;
        } else {
            *kept = problem.kept_prox(direction, 1.0 / curvature, sized(x, direction.len()), &mut self.memory)?;
        }
        Ok(())
    }

    /// Evaluates the trial point, and returns its distance from the iterate.
    pub(crate) fn try_point(&mut self, problem: &Objective<'_>, eager: bool) -> Result<f64, Error> {
        self.other.outside = 0.0;
        self.other.evaluate(problem, &mut self.smoothing, eager)?;
        if self.other.cost == f64::NEG_INFINITY {
            return Err(Error::msg("the cost is -inf: the problem is unbounded below"));
        }
        Ok(squared_distance(&self.other.x, &self.current.x).sqrt())
    }

    /// The paper's descent test on the trial point. NaN fails it.
    pub(crate) fn descends(&self, decrease: f64, length: f64) -> bool {
        let reference = self.history.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        self.other.cost <= reference - 0.5 * decrease * length * length
    }

    /// Makes the trial point the iterate, remembering `memory` costs before it.
    pub(crate) fn accept(&mut self, problem: &Objective<'_>, memory: usize) -> Result<(), Error> {
        self.other.linearise(problem, &self.smoothing, &mut self.scratch)?;
        std::mem::swap(&mut self.current, &mut self.other);
        while self.history.len() > memory {
            self.history.pop_front();
        }
        self.history.push_back(self.current.cost);
        Ok(())
    }

    /// Fails if the iterate's gradient is not finite. A prox that clips can hide that from the steps.
    pub(crate) fn check_gradient(&self) -> Result<(), Error> {
        all_finite("the gradient", &self.current.direction)
    }

    /// Each term's `‖Ax − ζ‖` at the iterate, without the multipliers' shift.
    pub(crate) fn gaps(&self) -> impl Iterator<Item = f64> {
        self.current.envelopes.iter().zip(&self.smoothing).map(|(envelope, smoothing)| {
            if smoothing.shift.is_empty() {
                return envelope.gap;
            }
            let parts = [envelope.image(&self.current.x), &smoothing.shift, &envelope.nearest];
            sum(parts, |[image, shift, nearest]| (image - shift - nearest).powi(2)).sqrt()
        })
    }

    /// Frees what only further inner steps would need. [`Self::locate`] still uses the trial point's entries.
    pub(crate) fn release(&mut self) {
        self.other.x = std::mem::take(&mut self.other).x;
        (self.current.direction, self.last_step, self.scratch) = Default::default();
    }

    /// Gives up the vectors that the next evaluation would write anew.
    pub(crate) fn take_buffers(&mut self) -> Vec<Vec<f64>> {
        let envelopes = self.current.envelopes.drain(..).flat_map(|envelope| [envelope.image, envelope.nearest]);
        let others = [&mut self.other.x].into_iter().chain(&mut self.scratch).map(std::mem::take);
        envelopes.chain(others).filter(|buffer| !buffer.is_empty()).collect()
    }

    /// The least change in the cost that rounding would show.
    pub(crate) fn noise(&self, problem: &Objective<'_>) -> f64 {
        problem.precision * self.current.magnitude
    }
}
