//! The start of a nonconvex fit behind a design: the optimum with l1 in place of each nonconvex penalty.
//!
//! A nonconvex penalty hardly resists a jump once it is large. Behind a blur, descent then fits the noise with huge
//! neighbouring jumps, which no later move undoes. The convex problem has no such minima, and its jumps are few and about
//! in their places.

use std::sync::Arc;

use argmin::core::Error;

use super::{Fused, answer};
use crate::model::{Budget, Method};
use crate::prox::{L1, Penalty};
use crate::refine::{Context, Progress, Refinement, Segments};
use crate::{Memory, Variable};

pub(super) struct Relaxation<P>(Fused<P>);

impl<P: Variable> Relaxation<P> {
    /// That of the model under these `jumps`, if the search over segments can go on from it.
    pub(super) fn of(model: &Fused<P>, jumps: &Arc<dyn Penalty>) -> Option<Self> {
        let values = model.sparsity.clone().unwrap_or(Arc::new(L1::ZERO));
        let is_convex = [&values, jumps].iter().all(|penalty| penalty.form().is_convex());
        if model.design.is_none() || is_convex || !Segments::suffices(values.as_ref(), jumps.as_ref()) {
            return None;
        }
        // The l1 penalty that lets one entry leave zero under the same pull of the loss.
        let curvature = model.column_length().powi(2);
        let relax = |penalty: &Arc<dyn Penalty>| -> Option<Arc<dyn Penalty>> {
            if penalty.form().is_convex() {
                return Some(Arc::clone(penalty));
            }
            let weight = Some(curvature * penalty.threshold(1.0 / curvature)).filter(|weight| weight.is_normal())?;
            Some(Arc::new(L1::new(weight).ok()?))
        };
        Some(Self(Fused { sparsity: Some(relax(&values)?), jumps: Some(relax(jumps)?), ..model.clone() }))
    }
}

impl<P: Variable> Refinement for Relaxation<P> {
    fn step(&self, _: &Context<'_>, x: &mut [f64], _: &mut Memory) -> Result<Progress, Error> {
        x.copy_from_slice(&answer(self.0.clone().with_budget(Budget::of_this_step()).setup(Method::Auto)?)?);
        Ok(Progress::Converged)
    }
}
