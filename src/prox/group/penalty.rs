use argmin::core::Error;

use super::Partition;
use crate::error::has_len;
use crate::prox::outline::{Norms, Outline};
use crate::prox::{Entrywise, Penalty, Prox, ProxJacobian, check_call, check_point};
use crate::{Memory, Shape};

/// `Σ weight_g · φ(‖x_g‖₂)` over groups `g`, for any scalar [`Penalty`] `φ`. With [`L1`](crate::prox::L1) it is the
/// group lasso.
///
/// The prox rescales each group to the prox of its norm. At a tie it gives the smaller norm.
///
/// ```
/// use sdcam::prox::{Group, L1, Partition, Prox};
///
/// let lasso = Group::new(L1::new(2.5)?, Partition::from_sizes(&[2, 2])?);
/// let mut out = [0.0; 4];
/// lasso.prox(&[1.0, 1.0, 3.0, 4.0], 1.0, &mut out)?;
/// assert_eq!(out, [0.0, 0.0, 1.5, 2.0]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Group<T> {
    of_norms: Entrywise<T>,
    partition: Partition,
}

impl<T: Penalty> Group<T> {
    /// With unit weights.
    pub fn new(penalty: T, partition: Partition) -> Self {
        Self { of_norms: Entrywise::new(penalty), partition }
    }

    /// On the moduli of so many complex numbers, each a real part and then an imaginary one.
    ///
    /// # Errors
    /// If they are too many.
    pub fn moduli(penalty: T, count: usize) -> Result<Self, Error> {
        Ok(Self::new(penalty, Partition::rows((count, 2))?))
    }

    /// One weight per group. The root of the group's size is a common choice.
    ///
    /// # Errors
    /// Unless there is a weight for each group, finite and not negative.
    pub fn with_weights(self, weights: Vec<f64>) -> Result<Self, Error> {
        has_len("the list of the groups' weights", &weights, self.partition.groups())?;
        Ok(Self { of_norms: self.of_norms.with_weights(weights)?, ..self })
    }

    pub(super) fn prox_in_place(&self, step: f64, x: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        self.partition.shrink(&self.of_norms, step, x, memory)
    }

    /// Writes the Jacobian at `v`.
    pub(super) fn differentiate(&self, v: &[f64], step: f64, out: &mut ProxJacobian) -> Result<(), Error> {
        let view = self.of_norms.view();
        self.partition.with_norms(v, |norms| {
            self.partition.members().try_for_each(|(group, entries)| {
                let (shrunk, slope) = view.shrunk(norms[group], step * view.weight(group));
                let share = if norms[group] > 0.0 { shrunk / norms[group] } else { slope };
                out.join(entries);
                out.rescale(entries.iter().map(|entry| (*entry, v[*entry])), norms[group], (share, slope))
            })
        })
    }
}

impl<T: Penalty> Prox for Group<T> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        self.partition.with_norms(x, |norms| self.of_norms.value(norms))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        out.copy_from_slice(v);
        self.prox_in_place(step, out, memory)
    }

    fn shape(&self) -> Option<Shape> {
        Some(self.partition.shape())
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        self.differentiate(v, step, out).map(|()| true)
    }

    fn is_norm(&self) -> bool {
        self.of_norms.is_norm()
    }

    fn floor(&self) -> Option<f64> {
        Some(0.0)
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        self.partition.outline(Norms::Penalty(self.of_norms.view()), len)
    }

    fn is_convex(&self) -> Option<bool> {
        self.of_norms.is_convex()
    }
}
