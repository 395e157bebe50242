use std::sync::Arc;

use argmin::core::Error;

use super::Transpose;
use crate::Shape;
use crate::linalg::dense::{View, product, transpose_into};
use crate::linalg::scratch::with_scratch;
use crate::operator::{Identity, Layout, LinearMap, Stored, argmin_operator, check_sides, shapes_as_debug};

/// `X ↦ A X Bᵀ` on a matrix, which on its entries row by row is the Kronecker product `A ⊗ B`.
///
/// ```
/// use sdcam::{argmin::core::Operator, ndarray::array, operator::{Dense, Kronecker}};
///
/// let column_sums = Kronecker::left(Dense::new(array![[1.0, 1.0]])?, 3);
/// assert_eq!(column_sums.apply(&vec![1.0, 2.0, 3.0, 10.0, 20.0, 30.0])?, [11.0, 22.0, 33.0]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone)]
pub struct Kronecker([Arc<dyn LinearMap>; 2]);

impl Kronecker {
    /// `down` maps each column, and `across` each row.
    pub fn new(down: impl LinearMap + 'static, across: impl LinearMap + 'static) -> Self {
        Self([Arc::new(down), Arc::new(across)])
    }

    /// `X ↦ A X`, for a matrix of so many columns. With two, it applies a real map to a complex vector.
    pub fn left(map: impl LinearMap + 'static, cols: usize) -> Self {
        Self::new(map, Identity::new(cols))
    }

    /// `X ↦ X B`, for a matrix of so many rows.
    pub fn right(rows: usize, map: impl LinearMap + 'static) -> Self {
        Self::new(Identity::new(rows), Transpose::new(map))
    }

    fn multiply(&self, x: &[f64], out: &mut [f64], is_adjoint: bool) -> Result<(), Error> {
        let sides = |map: &Arc<dyn LinearMap>| match (map.input_shape().size(), map.output_shape().size()) {
            (from, to) if is_adjoint => (to, from),
            sides => sides,
        };
        let ([(rows, height), (cols, width)], [down, across]) = (self.0.each_ref().map(sides), &self.0);
        if x.is_empty() || out.is_empty() {
            out.fill(0.0);
            return Ok(());
        }
        let mut map_columns = |middle: &[f64]| {
            if let Some(matrix) = dense(down.as_ref(), is_adjoint) {
                product(out, matrix, View::new(middle, width));
                return Ok(());
            }
            with_scratch((rows + height) * width, |columns| {
                let (before, after) = columns.split_at_mut(rows * width);
                transpose_into(middle, width, before);
                each_row(down.as_ref(), is_adjoint, (before, rows), after).map(|()| transpose_into(after, height, out))
            })
        };
        if is_identity(across.as_ref()) {
            return map_columns(x);
        }
        with_scratch(rows * width, |middle| {
            each_row(across.as_ref(), is_adjoint, (x, cols), middle).and_then(|()| map_columns(middle))
        })
    }
}

fn is_identity(map: &dyn LinearMap) -> bool {
    map.stencil() == Some(&[1.0]) && map.input_shape().size() == map.output_shape().size()
}

/// The map's matrix or its transpose, if it is a dense one.
fn dense(map: &dyn LinearMap, is_adjoint: bool) -> Option<View<'_>> {
    let Stored(Layout::Dense(dense)) = map.stored()? else { return None };
    let matrix = View::new(dense.entries(), map.input_shape().size());
    Some(if is_adjoint { matrix.t() } else { matrix })
}

/// Maps each row, of `cols` entries, of a matrix that is not empty.
fn each_row(map: &dyn LinearMap, is_adjoint: bool, (x, cols): (&[f64], usize), out: &mut [f64]) -> Result<(), Error> {
    if is_identity(map) {
        out.copy_from_slice(x);
    } else if let Some(matrix) = dense(map, is_adjoint) {
        product(out, View::new(x, cols), matrix.t());
    } else {
        for (x, out) in x.chunks_exact(cols).zip(out.chunks_exact_mut(out.len() / (x.len() / cols))) {
            if is_adjoint { map.adjoint_into(x, out)? } else { map.apply_into(x, out)? }
        }
    }
    Ok(())
}

impl LinearMap for Kronecker {
    fn input_shape(&self) -> Shape {
        Shape::Matrix(self.0[0].input_shape().size(), self.0[1].input_shape().size())
    }

    fn output_shape(&self) -> Shape {
        Shape::Matrix(self.0[0].output_shape().size(), self.0[1].output_shape().size())
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out).and_then(|()| self.multiply(x, out, false))
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y).and_then(|()| self.multiply(y, out, true))
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(self.0[0].norm_bound()? * self.0[1].norm_bound()?)
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        let ([mut down, mut across], (_, cols), (_, width)) =
            ([Vec::new(), Vec::new()], self.input_shape().dims(), self.output_shape().dims());
        let is_known =
            width > 0 && self.0[0].row(index / width, &mut down) && self.0[1].row(index % width, &mut across);
        for (i, a) in down.into_iter().filter(|_| is_known) {
            entries.extend(across.iter().map(|(j, b)| (i * cols + j, a * b)));
        }
        is_known
    }

    fn is_fast(&self) -> bool {
        self.0.iter().any(|map| map.is_fast())
    }
}

argmin_operator!(Kronecker);
shapes_as_debug!(Kronecker);
