//! The default back end.

use faer::diag::DiagMut;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, SelfAdjointEvdParams, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::svd::{ComputeSvdVectors, SvdParams, svd, svd_scratch};
use faer::{MatMut, MatRef, Spec};

use super::shares::{on_pool, parts};
use super::{Singular, Spectrum, Way};

/// Divide and conquer goes down to blocks of this size, whose rotations are slow beside the products that join them.
const LEAF_ROWS: usize = 32;

pub(super) fn eigen(matrix: &[f64], size: usize, way: Way) -> Option<Spectrum> {
    let par = parts(size);
    let (mut values, mut vectors) = (vec![0.0; size], vec![0.0; size * size]);
    let mut settings: Spec<SelfAdjointEvdParams, f64> = Default::default();
    if way == Way::Rotate {
        settings.recursion_threshold = size + LEAF_ROWS;
    } else if size > settings.recursion_threshold {
        settings.recursion_threshold = LEAF_ROWS;
    }
    let scratch = self_adjoint_evd_scratch::<f64>(size, ComputeEigenvectors::Yes, par, settings);
    on_pool(par, || {
        self_adjoint_evd(
            MatRef::from_column_major_slice(matrix, size, size),
            DiagMut::from_slice_mut(&mut values),
            Some(MatMut::from_column_major_slice_mut(&mut vectors, size, size)),
            par,
            MemStack::new(&mut MemBuffer::new(scratch)),
            settings,
        )
    })
    .ok()?;
    values.reverse();
    Some(Spectrum { values, vectors: vectors.rchunks_exact(size).flatten().copied().collect() })
}

pub(super) fn singular(matrix: &[f64], cols: usize, way: Way) -> Option<Singular> {
    let (rows, thin) = (matrix.len() / cols, ComputeSvdVectors::Thin);
    let count = rows.min(cols);
    let (mut values, mut left, mut vectors) = (vec![0.0; count], vec![0.0; count * rows], vec![0.0; count * cols]);
    let (par, mut settings): (_, Spec<SvdParams, f64>) = (parts(count), Default::default());
    if way == Way::Rotate {
        settings.recursion_threshold = count + LEAF_ROWS;
    }
    on_pool(par, || {
        svd(
            MatRef::from_row_major_slice(matrix, rows, cols),
            DiagMut::from_slice_mut(&mut values),
            Some(MatMut::from_column_major_slice_mut(&mut left, rows, count)),
            Some(MatMut::from_column_major_slice_mut(&mut vectors, cols, count)),
            par,
            MemStack::new(&mut MemBuffer::new(svd_scratch::<f64>(rows, cols, thin, thin, par, settings))),
            settings,
        )
    })
    .ok()?;
    Some(Singular { left, right: Spectrum { values, vectors } })
}
