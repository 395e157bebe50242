use argmin::core::Error;

use super::Partition;
use crate::Shape;
use crate::error::require;
use crate::linalg::vector::largest_magnitude;
use crate::prox::outline::{Norms, Outline};
use crate::prox::{Prox, ProxJacobian, check_call, check_point, fits_curvature, is_finite, nan_in, undefined};

/// The numbers of any two groups that have a nonzero entry differ by `distance` at least.
///
/// On the differences of a signal, it gives each segment a least length. The projection keeps the groups of the largest
/// squared norm in all. At a tie the last group that it keeps comes as early as it can.
///
/// ```
/// use sdcam::prox::{Partition, Prox, Separation};
///
/// let mut out = [0.0; 3];
/// Separation::new(2, Partition::from_sizes(&[1; 3])?).prox(&[3.0, 4.0, 3.0], 1.0, &mut out)?;
/// assert_eq!(out, [3.0, 0.0, 3.0]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Separation {
    distance: usize,
    partition: Partition,
    allowed: Vec<bool>,
}

impl Separation {
    /// With every group allowed. A distance of 0 or 1 constrains nothing.
    pub fn new(distance: usize, partition: Partition) -> Self {
        Self { distance: distance.max(1), allowed: vec![true; partition.groups()], partition }
    }

    /// Holds at zero each group that is not `allowed`, such as those near the ends of a signal.
    ///
    /// # Errors
    /// Unless there is a flag for each group.
    pub fn with_allowed(self, allowed: Vec<bool>) -> Result<Self, Error> {
        let (flags, groups) = (allowed.len(), self.partition.groups());
        require!(flags == groups, "the list of allowed groups has {flags} entries where {groups} are expected");
        Ok(Self { allowed, ..self })
    }

    /// The groups to keep, by dynamic programming.
    fn choose(&self, norms: &[f64]) -> Vec<bool> {
        let largest = largest_magnitude(norms);
        let (mut best, mut kept) = (vec![0.0; norms.len() + 1], vec![false; norms.len()]);
        for (group, norm) in norms.iter().enumerate() {
            let with = best[(group + 1).saturating_sub(self.distance)];
            let gain = (norm / largest).powi(2);
            // A group with no rival is kept, even if its square is lost beside the others'.
            kept[group] = self.allowed[group] && *norm > 0.0 && (with == best[group] || with + gain > best[group]);
            best[group + 1] = if kept[group] { with + gain } else { best[group] };
        }
        let mut end = norms.len();
        for (group, kept) in kept.iter_mut().enumerate().rev() {
            *kept &= group < end;
            if *kept {
                end = (group + 1).saturating_sub(self.distance);
            }
        }
        kept
    }
}

impl Prox for Separation {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        let holds = self.partition.with_norms(x, |norms| {
            let (mut nonzero, mut last) = ((0..norms.len()).filter(|group| norms[*group] != 0.0), None);
            nonzero.all(|at| self.allowed[at] && last.replace(at).is_none_or(|last| at - last >= self.distance))
        });
        Ok(nan_in(x) + if holds { 0.0 } else { f64::INFINITY })
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        if !is_finite(v) {
            return Ok(undefined(out));
        }
        let kept = self.partition.with_norms(v, |norms| self.choose(norms));
        for ((out, v), group) in out.iter_mut().zip(v).zip(self.partition.labels()) {
            *out = if kept[*group] { *v } else { 0.0 };
        }
        Ok(0.0)
    }

    fn shape(&self) -> Option<Shape> {
        Some(self.partition.shape())
    }

    fn is_set(&self) -> bool {
        true
    }

    fn curvature(&self, nearest: &[f64], _: f64, out: &mut [f64]) -> bool {
        let fits = fits_curvature(self, nearest, out);
        if fits {
            self.partition.mark_zeros(nearest, out);
        }
        fits
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        self.partition.selection_jacobian(self, (v, nearest, step), out)
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        self.partition.outline(Norms::Apart(self.distance, &self.allowed), len)
    }

    fn is_convex(&self) -> Option<bool> {
        let mut allowed = (0..self.allowed.len()).filter(|group| self.allowed[*group]);
        let mut last = None;
        Some(allowed.all(|at| last.replace(at).is_none_or(|last| at - last >= self.distance)))
    }
}
