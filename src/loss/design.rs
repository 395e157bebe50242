//! A regression's design, which remembers its last product each way.

use std::sync::{Arc, Mutex};

use argmin::core::Error;

use crate::Shape;
use crate::operator::{LinearMap, Stored};

/// A product is remembered if the matrix has so many entries for each that must be copied.
const WORTH: usize = 4;

/// A search, the incumbent and the verification each ask about the same point. Only a stored matrix is remembered, whose
/// products cannot change, so no result depends on it.
pub(super) struct Design {
    pub(super) map: Arc<dyn LinearMap>,
    /// The argument and the result, of `A` and of `Aᵀ`.
    last: Option<[Mutex<[Vec<f64>; 2]>; 2]>,
}

impl Design {
    pub(super) fn new(map: Arc<dyn LinearMap>) -> Self {
        let copied = map.input_shape().size() + map.output_shape().size();
        Self { last: map.stored().filter(|stored| stored.len() > WORTH * copied).map(|_| Default::default()), map }
    }

    fn recall(
        &self,
        side: usize,
        (argument, out): (&[f64], &mut [f64]),
        product: impl FnOnce(&mut [f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        // Another thread may be at it.
        let Some(mut last) = self.last.as_ref().and_then(|last| last[side].try_lock().ok()) else {
            return product(out);
        };
        let ([known, result], bytes) = (&mut *last, bytemuck::cast_slice::<f64, u8>);
        if !result.is_empty() && result.len() == out.len() && bytes(known) == bytes(argument) {
            out.copy_from_slice(result);
            return Ok(());
        }
        product(out)?;
        argument.clone_into(known);
        out.as_ref().clone_into(result);
        Ok(())
    }
}

impl Clone for Design {
    fn clone(&self) -> Self {
        Self::new(Arc::clone(&self.map))
    }
}

impl LinearMap for Design {
    fn input_shape(&self) -> Shape {
        self.map.input_shape()
    }
    fn output_shape(&self) -> Shape {
        self.map.output_shape()
    }
    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.recall(0, (x, out), |out| self.map.apply_into(x, out))
    }
    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.recall(1, (y, out), |out| self.map.adjoint_into(y, out))
    }
    fn norm_bound(&self) -> Option<f64> {
        self.map.norm_bound()
    }
    fn stencil(&self) -> Option<&[f64]> {
        self.map.stencil()
    }
    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        self.map.row(index, entries)
    }
    fn is_fast(&self) -> bool {
        self.map.is_fast()
    }
    fn stored(&self) -> Option<Stored<'_>> {
        self.map.stored()
    }
}
