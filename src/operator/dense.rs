use std::fmt;
use std::sync::{Arc, Mutex};

use argmin::core::Error;
use ndarray::Array2;

use super::{Layout, LinearMap, Stored, argmin_operator, check_sides};
use crate::Shape;
use crate::error::invalid;
use crate::linalg::columns::Columns;
use crate::linalg::gathered::Gathered;
use crate::linalg::gemv;
use crate::linalg::vector::{sum, update};

/// The product with a dense matrix. Clones share the matrix.
///
/// Both directions skip the zero entries of a sparse argument. A large matrix keeps a copy of the columns that such arguments
/// have lately used.
#[derive(Clone)]
pub struct Dense {
    /// In standard layout.
    matrix: Arc<Array2<f64>>,
    /// The squared length of each column.
    squares: Arc<[f64]>,
    /// No result depends on what it holds.
    gathered: Arc<Mutex<Gathered>>,
}

impl PartialEq for Dense {
    fn eq(&self, other: &Self) -> bool {
        self.matrix == other.matrix
    }
}

impl fmt::Debug for Dense {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dense").field("matrix", &self.matrix).finish_non_exhaustive()
    }
}

/// With fewer nonzeros than one in this many, picking entries from a row beats reading all of it.
const SPARSE: f64 = 8.0;

/// The columns that are read at a time where none are kept.
const BATCH: usize = 256;

/// A matrix of fewer entries than this stays in the processor's cache, so its columns are not worth keeping.
const CACHED: usize = 1 << 18;

impl Dense {
    /// Takes an `Array2<f64>`, or shares an `Arc` of one. It is copied only if it is not laid out row by row.
    ///
    /// # Errors
    /// Unless every entry is finite.
    pub fn new(matrix: impl Into<Arc<Array2<f64>>>) -> Result<Self, Error> {
        let mut matrix = matrix.into();
        if !matrix.is_standard_layout() {
            matrix = Arc::new(matrix.as_standard_layout().into_owned());
        }
        let mut dense = Self { matrix, squares: Arc::default(), gathered: Arc::default() };
        let mut squares = vec![0.0; dense.matrix.ncols()];
        dense.rows().for_each(|row| update(&mut squares, [row], |sum, [entry]| sum + entry * entry));
        let suspects = if squares.iter().all(|square| square.is_finite()) { &[] } else { dense.entries() };
        if let Some(at) = suspects.iter().position(|entry| !entry.is_finite()) {
            let (row, col, entry) = (at / dense.matrix.ncols(), at % dense.matrix.ncols(), dense.entries()[at]);
            return Err(invalid(format!("a matrix must be finite, but entry ({row}, {col}) is {entry}")));
        }
        dense.squares = squares.into();
        Ok(dense)
    }

    pub(crate) fn shared(&self) -> Arc<Array2<f64>> {
        Arc::clone(&self.matrix)
    }

    pub(crate) fn matrix(&self) -> &Array2<f64> {
        &self.matrix
    }

    pub(super) fn squares(&self) -> &[f64] {
        &self.squares
    }

    /// Row by row.
    pub(crate) fn entries(&self) -> &[f64] {
        self.matrix.as_slice().expect("the constructor makes the layout standard")
    }

    /// The rows, or none if they are empty.
    pub(crate) fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.entries().chunks_exact(self.matrix.ncols().max(1))
    }

    /// A copy of these columns, which are in order. There must be rows.
    pub(crate) fn columns(&self, chosen: &[usize]) -> Columns {
        let (matrix, rows) = ((self.entries(), self.matrix.ncols()), self.matrix.nrows());
        let mut entries = Vec::with_capacity(rows * chosen.len());
        // Another thread may be at it, and many columns are not worth their memory.
        let mut kept = self.gathered.try_lock().ok().filter(|_| SPARSE * chosen.len() as f64 <= matrix.1 as f64);
        for part in chosen.chunks(if kept.is_some() { chosen.len().max(1) } else { BATCH }) {
            let mut own = Gathered::default();
            kept.as_deref_mut()
                .unwrap_or(&mut own)
                .of(matrix, part)
                .for_each(|column| entries.extend_from_slice(column));
        }
        Columns::Dense(entries, rows)
    }

    /// Adds `Ax` to `out`, with the same bits from columns that are kept and from the rows.
    fn add_sparse_product(&self, x: &[f64], out: &mut [f64]) {
        if let Some(mut kept) = self.gathered.try_lock().ok().filter(|_| self.entries().len() >= CACHED) {
            return kept.add_product(self.entries(), x, out);
        }
        let mut nonzeros = x.iter().copied().enumerate().filter(|(_, x)| *x != 0.0).peekable();
        let mut batch = [(0, 0.0); BATCH];
        while nonzeros.peek().is_some() {
            let len = batch.iter_mut().zip(&mut nonzeros).map(|(slot, nonzero)| *slot = nonzero).count();
            for (out, row) in out.iter_mut().zip(self.rows()) {
                *out = batch[..len].iter().fold(*out, |sum, &(col, x)| sum + x * row[col]);
            }
        }
    }
}

impl LinearMap for Dense {
    fn input_shape(&self) -> Shape {
        Shape::Vector(self.matrix.ncols())
    }

    fn output_shape(&self) -> Shape {
        Shape::Vector(self.matrix.nrows())
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        if SPARSE * sum([x], |[x]| f64::from(x != 0.0)) <= x.len() as f64 {
            out.fill(0.0);
            self.add_sparse_product(x, out);
        } else {
            gemv::product(self.entries(), x, out);
        }
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        gemv::transposed_product(self.entries(), y, out);
        Ok(())
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        let known = index < self.matrix.nrows();
        if known {
            entries.extend(self.matrix.row(index).iter().copied().enumerate().filter(|(_, entry)| *entry != 0.0));
        }
        known
    }

    fn stored(&self) -> Option<Stored<'_>> {
        Some(Stored(Layout::Dense(self)))
    }
}

argmin_operator!(Dense);
