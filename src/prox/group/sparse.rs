use argmin::core::Error;

use super::{Group, Partition};
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::update;
use crate::prox::{L1, Penalty, Prox, ProxJacobian, check_call};
use crate::{Memory, Shape};

/// The sparse group lasso, an [`L1`] of the entries plus a [`Group`] of `L1`. Convex: the prox is that of the first,
/// then that of the second.
#[derive(Clone, Debug)]
pub struct SparseGroup {
    entries: L1,
    groups: Group<L1>,
}

impl SparseGroup {
    /// `entry_weight · Σ|xᵢ| + group_weight · Σ‖x_g‖₂`.
    ///
    /// # Errors
    /// Unless both weights are finite and not negative.
    pub fn new(entry_weight: f64, group_weight: f64, partition: Partition) -> Result<Self, Error> {
        Ok(Self { entries: L1::new(entry_weight)?, groups: Group::new(L1::new(group_weight)?, partition) })
    }

    /// A further factor on each group's norm.
    ///
    /// # Errors
    /// Unless there is a weight for each group, finite and not negative.
    pub fn with_weights(self, weights: Vec<f64>) -> Result<Self, Error> {
        Ok(Self { groups: self.groups.with_weights(weights)?, ..self })
    }
}

impl Prox for SparseGroup {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(self.groups.value(x)? + self.entries.total(x))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        self.entries.shrink_all(v, step, out);
        Ok(self.groups.prox_in_place(step, out, memory)? + self.entries.total(out))
    }

    fn shape(&self) -> Option<Shape> {
        self.groups.shape()
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        with_scratch(v.len(), |thinned| {
            self.entries.shrink_all(v, step, thinned);
            self.groups.differentiate(thinned, step, out)?;
            let kinked = self.entries.threshold(step) > 0.0;
            update(out.diagonal(), [thinned], |share, [entry]| if entry == 0.0 && kinked { 0.0 } else { share });
            Ok(true)
        })
    }

    fn is_norm(&self) -> bool {
        true
    }

    fn is_convex(&self) -> Option<bool> {
        Some(true)
    }
}
