//! The smoothed objective `F_λ = f + P0 + Σ e_λ Pi(Ai ·) − g` and its linearisation at a point.
//!
//! The envelope is evaluated as `‖Ax − ζ‖²/2λ + P(ζ)` with `ζ = prox(Ax; λ)`, never as the paper's difference of
//! convex functions: at small `λ` those two terms cancel. One prox serves both the value and the direction.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Block, Objective, Smoothing};
use crate::linalg::vector::{add_scaled, norm, sized, squared_distance, sum, update};
use crate::loss::Loss;

/// One term's Moreau envelope at a point.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Envelope {
    /// `Ax` plus the shift. Empty where that is `x` itself.
    #[serde(with = "crate::floats")]
    pub(crate) image: Vec<f64>,
    /// The paper's `ζ`.
    #[serde(with = "crate::floats")]
    pub(crate) nearest: Vec<f64>,
    /// `P(ζ)`.
    pub(crate) value: f64,
    /// The distance from the image to `ζ`.
    pub(crate) gap: f64,
}

impl Envelope {
    /// `Ax` plus the shift.
    pub(crate) fn image<'a>(&'a self, x: &'a [f64]) -> &'a [f64] {
        if self.image.len() == self.nearest.len() { &self.image } else { x }
    }

    fn locate(&mut self, block: Block<'_>, smoothing: &Smoothing, x: &[f64]) -> Result<(), Error> {
        if block.map.is_none() && smoothing.shift.is_empty() {
            self.image.clear();
            return Ok(());
        }
        block.apply(x, sized(&mut self.image, block.len))?;
        if !smoothing.shift.is_empty() {
            add_scaled(&mut self.image, 1.0, &smoothing.shift);
        }
        Ok(())
    }

    /// Takes the prox of the image, and returns the envelope's value.
    pub(crate) fn settle(
        &mut self,
        problem: &Objective<'_>,
        block: Block<'_>,
        smoothing: &mut Smoothing,
        x: &[f64],
    ) -> Result<f64, Error> {
        let image = if self.image.len() == block.len { &self.image } else { x };
        let nearest = sized(&mut self.nearest, block.len);
        problem.count_prox()?;
        self.value = smoothing.prox(block.prox, image, nearest)?;
        self.gap = squared_distance(image, nearest).sqrt();
        Ok(self.value
            + match smoothing.by_row.as_slice() {
                [] => self.gap * self.gap / (2.0 * smoothing.level),
                levels => 0.5 * sum([image, nearest, levels], |[v, u, level]| (v - u) * (v - u) / level),
            })
    }

    /// Overwrites `out` with the multipliers `(Ax + shift − ζ)/λ`.
    pub(crate) fn multipliers(&self, x: &[f64], smoothing: &Smoothing, out: &mut [f64]) {
        update(out, [self.image(x), &self.nearest], |_, [image, nearest]| image - nearest);
        smoothing.divide(out);
    }

    /// Overwrites `out` with `Ax − ζ`.
    pub(crate) fn miss(&self, x: &[f64], smoothing: &Smoothing, out: &mut [f64]) {
        update(out, [self.image(x), &self.nearest], |_, [image, nearest]| image - nearest);
        if !smoothing.shift.is_empty() {
            add_scaled(out, -1.0, &smoothing.shift);
        }
    }
}

/// A point with all that is known of `F_λ` there.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Point {
    #[serde(with = "crate::floats")]
    pub(crate) x: Vec<f64>,
    /// The paper's `∇h − ζ`, once the point is linearised.
    #[serde(with = "crate::floats")]
    pub(crate) direction: Vec<f64>,
    /// A subgradient of `g`, if there is a `g`.
    #[serde(with = "crate::floats")]
    subgradient: Vec<f64>,
    pub(crate) envelopes: Vec<Envelope>,
    /// `f(x) − g(x)`.
    pub(crate) loss: f64,
    /// `P0(x)`, which whoever sets `x` also sets.
    pub(crate) kept: f64,
    /// The distance from `x` to the domain of `P0`: zero, except for what a refinement proposes.
    pub(crate) outside: f64,
    /// `F_λ(x)`.
    pub(crate) cost: f64,
    /// The sum of the magnitudes of the parts of `cost`, to which its rounding error is proportional.
    pub(crate) magnitude: f64,
    /// `‖∇f(x)‖`, if it was evaluated together with the cost.
    pub(crate) slope: Option<f64>,
}

impl Point {
    /// Evaluates `F_λ` at `x`. With `eager`, `∇f` is taken in the same call, ready for [`Self::linearise`].
    pub(crate) fn evaluate(
        &mut self,
        problem: &Objective<'_>,
        smoothing: &mut [Smoothing],
        eager: bool,
    ) -> Result<(), Error> {
        self.evaluate_loss(problem, eager)?;
        self.envelopes.resize_with(smoothing.len(), Envelope::default);
        // A point where the loss is not finite is rejected whatever the terms give, and may be no fit input for them.
        if self.cost.is_finite() {
            for ((envelope, block), smoothing) in self.envelopes.iter_mut().zip(problem.smoothable()).zip(smoothing) {
                envelope.locate(block, smoothing, &self.x)?;
                let value = envelope.settle(problem, block, smoothing, &self.x)?;
                self.cost += value;
                self.magnitude += value.abs();
            }
        }
        Ok(())
    }

    /// The part of [`Self::evaluate`] that leaves out the envelopes.
    pub(crate) fn evaluate_loss(&mut self, problem: &Objective<'_>, eager: bool) -> Result<(), Error> {
        self.slope = None;
        if eager {
            self.loss = problem.value_and_gradient(&self.x, sized(&mut self.direction, self.x.len()))?;
            self.slope = Some(norm(&self.direction));
        } else {
            self.loss = problem.value(&self.x)?;
        }
        let subtracted = problem.blocks.subtracted.as_ref().map_or(Ok(0.0), |g| g.value(problem.shape, &self.x))?;
        self.magnitude = self.loss.abs() + subtracted.abs() + self.kept.abs();
        self.loss -= subtracted;
        self.cost = self.loss + self.kept;
        Ok(())
    }

    /// The point in the domain of `P0` that stands for this one: `x`, or while `P0` is smoothed its `ζ`.
    pub(crate) fn inside(&self, terms: usize) -> &[f64] {
        self.envelopes.get(terms).map_or(&self.x, |envelope| &envelope.nearest)
    }

    /// Sets the direction `∇f + Σ Aᵀ(Ax − ζ)/λ − ∂g`. Call it once after [`Self::evaluate`].
    pub(crate) fn linearise(
        &mut self,
        problem: &Objective<'_>,
        smoothing: &[Smoothing],
        [residual, pulled]: &mut [Vec<f64>; 2],
    ) -> Result<(), Error> {
        let direction = sized(&mut self.direction, self.x.len());
        if self.slope.is_none() {
            problem.gradient_into(&self.x, direction)?;
        }
        for ((envelope, block), smoothing) in self.envelopes.iter().zip(problem.smoothable()).zip(smoothing) {
            let (image, stiffness) = (envelope.image(&self.x), 1.0 / smoothing.level);
            if !smoothing.by_row.is_empty() {
                envelope.multipliers(&self.x, smoothing, sized(residual, block.len));
                block.add_adjoint(direction, 1.0, residual, pulled)?;
            } else if block.map.is_none() {
                update(direction, [image, &envelope.nearest], |d, [image, nearest]| d + stiffness * (image - nearest));
            } else {
                update(sized(residual, block.len), [image, &envelope.nearest], |_, [image, nearest]| image - nearest);
                block.add_adjoint(direction, stiffness, residual, pulled)?;
            }
        }
        if let Some(convex) = &problem.blocks.subtracted {
            convex.subgradient(problem.shape, &self.x, sized(&mut self.subgradient, self.x.len()))?;
            add_scaled(direction, -1.0, &self.subgradient);
        }
        Ok(())
    }

    /// `sᵀy` for the step `s` from `earlier` and the change `y` in `∇h`, where `h = f + Σ‖Ax‖²/2λ` is the smooth part.
    pub(crate) fn secant(&self, earlier: &Self, smoothing: &[Smoothing]) -> f64 {
        let product = |parts: [&[f64]; 4]| sum(parts, |[a, earlier_a, b, earlier_b]| (a - earlier_a) * (b - earlier_b));
        let mut total = product([&self.x, &earlier.x, &self.direction, &earlier.direction]);
        for ((now, then), smoothing) in self.envelopes.iter().zip(&earlier.envelopes).zip(smoothing) {
            total +=
                product([now.image(&self.x), then.image(&earlier.x), &now.nearest, &then.nearest]) / smoothing.level;
        }
        if !self.subgradient.is_empty() {
            total += product([&self.x, &earlier.x, &self.subgradient, &earlier.subgradient]);
        }
        total
    }

    /// Names the part of the cost that is NaN or infinite.
    pub(crate) fn blame(&self, terms: usize) -> String {
        if !self.kept.is_finite() {
            return format!("P0 is {}", self.kept);
        } else if !self.loss.is_finite() {
            return format!("the loss is {}", self.loss);
        }
        match self.envelopes.iter().zip(1..).find(|(envelope, _)| !(envelope.value + envelope.gap).is_finite()) {
            Some((envelope, number)) if number > terms => format!("P0 is {}", envelope.value + envelope.gap),
            Some((envelope, number)) => format!("term {number} is {}", envelope.value + envelope.gap),
            None => format!("the cost is {}", self.cost),
        }
    }
}
