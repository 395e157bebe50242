use std::sync::{Arc, OnceLock};

use argmin::core::Error;

use crate::Shape;
use crate::linalg::rows::Rows;
use crate::operator::{LinearMap, argmin_operator, shapes_as_debug};

/// `y ↦ Aᵀy`.
#[derive(Clone)]
pub struct Transpose {
    map: Arc<dyn LinearMap>,
    /// The map's columns, once a row has been asked for.
    columns: Arc<OnceLock<Option<Rows>>>,
}

impl Transpose {
    /// The transpose of `map`.
    pub fn new(map: impl LinearMap + 'static) -> Self {
        Self { map: Arc::new(map), columns: Arc::default() }
    }

    fn read_columns(&self) -> Option<Rows> {
        let (mut rows, mut row, cols) = (Rows::default(), Vec::new(), self.map.input_shape().size());
        for index in 0..self.map.output_shape().size() {
            (self.map.row(index, &mut row) && row.iter().all(|entry| entry.0 < cols))
                .then(|| rows.push(row.drain(..)))?;
        }
        Some(rows.transposed(cols))
    }
}

impl LinearMap for Transpose {
    fn input_shape(&self) -> Shape {
        self.map.output_shape()
    }

    fn output_shape(&self) -> Shape {
        self.map.input_shape()
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.map.adjoint_into(x, out)
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.map.apply_into(y, out)
    }

    fn norm_bound(&self) -> Option<f64> {
        self.map.norm_bound()
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        let columns = self.columns.get_or_init(|| self.read_columns()).as_ref().filter(|columns| index < columns.len());
        columns.map(|columns| entries.extend(columns.row(index))).is_some()
    }

    fn is_fast(&self) -> bool {
        self.map.is_fast()
    }
}

argmin_operator!(Transpose);
shapes_as_debug!(Transpose);
