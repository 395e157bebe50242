//! The default back end. It runs on one thread, where its results do not depend on the thread count.

use faer::diag::DiagMut;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::svd::{ComputeSvdVectors, svd, svd_scratch};
use faer::{MatMut, MatRef, Par};

use super::{Singular, Spectrum};

pub(super) fn eigen(matrix: &[f64], size: usize) -> Option<Spectrum> {
    let (mut values, mut vectors) = (vec![0.0; size], vec![0.0; size * size]);
    let scratch = self_adjoint_evd_scratch::<f64>(size, ComputeEigenvectors::Yes, Par::Seq, Default::default());
    self_adjoint_evd(
        MatRef::from_column_major_slice(matrix, size, size),
        DiagMut::from_slice_mut(&mut values),
        Some(MatMut::from_column_major_slice_mut(&mut vectors, size, size)),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    )
    .ok()?;
    values.reverse();
    Some(Spectrum { values, vectors: vectors.rchunks_exact(size).flatten().copied().collect() })
}

pub(super) fn singular(matrix: &[f64], cols: usize) -> Option<Singular> {
    let (rows, thin) = (matrix.len() / cols, ComputeSvdVectors::Thin);
    let count = rows.min(cols);
    let (mut values, mut left, mut vectors) = (vec![0.0; count], vec![0.0; count * rows], vec![0.0; count * cols]);
    svd(
        MatRef::from_row_major_slice(matrix, rows, cols),
        DiagMut::from_slice_mut(&mut values),
        Some(MatMut::from_column_major_slice_mut(&mut left, rows, count)),
        Some(MatMut::from_column_major_slice_mut(&mut vectors, cols, count)),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(svd_scratch::<f64>(rows, cols, thin, thin, Par::Seq, Default::default()))),
        Default::default(),
    )
    .ok()?;
    Some(Singular { left, right: Spectrum { values, vectors } })
}
