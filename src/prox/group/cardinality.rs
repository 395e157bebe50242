use argmin::core::Error;

use super::Partition;
use crate::prox::outline::{Norms, Outline};
use crate::prox::{Cardinality, Prox, ProxJacobian, check_call, check_point, fits_curvature};
use crate::{Memory, Shape};

/// At most `count` groups have a nonzero entry. The projection keeps those of largest norm, the lowest numbers at a tie.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupCardinality {
    count: usize,
    partition: Partition,
}

impl GroupCardinality {
    /// At most `count` of these groups.
    pub fn new(count: usize, partition: Partition) -> Self {
        Self { count, partition }
    }
}

impl Prox for GroupCardinality {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        self.partition.with_norms(x, |norms| Cardinality::new(self.count).value(norms))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        out.copy_from_slice(v);
        self.partition.shrink(&Cardinality::new(self.count), step, out, memory)
    }

    fn shape(&self) -> Option<Shape> {
        Some(self.partition.shape())
    }

    fn is_set(&self) -> bool {
        true
    }

    fn curvature(&self, nearest: &[f64], _: f64, out: &mut [f64]) -> bool {
        let fits = fits_curvature(self, nearest, out);
        if fits && self.count < self.partition.groups() {
            self.partition.mark_zeros(nearest, out);
        } else {
            out.fill(0.0);
        }
        fits
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        self.partition.selection_jacobian(self, (v, nearest, step), out)
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        self.partition.outline(Norms::Count(self.count), len)
    }

    fn is_convex(&self) -> Option<bool> {
        Some(self.count == 0 || self.count >= self.partition.groups())
    }
}
