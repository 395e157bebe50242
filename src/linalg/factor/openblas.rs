//! The back end of the `openblas` feature.

use ndarray::{ArrayView2, s};
use ndarray_linalg::{Eigh, JobSvd, SVDDC, UPLO};
use openblas_src as _;

use super::{Singular, Spectrum};

pub(super) fn eigen(matrix: &[f64], size: usize) -> Option<Spectrum> {
    let (values, vectors) = ArrayView2::from_shape((size, size), matrix).ok()?.eigh(UPLO::Lower).ok()?;
    let vectors = vectors.slice(s![.., ..;-1]).t().iter().copied().collect();
    Some(Spectrum { values: values.iter().rev().copied().collect(), vectors })
}

pub(super) fn singular(matrix: &[f64], cols: usize) -> Option<Singular> {
    let matrix = ArrayView2::from_shape((matrix.len() / cols, cols), matrix).ok()?;
    let (left, values, right) = matrix.svddc(JobSvd::Some).ok()?;
    let right = Spectrum { values: values.to_vec(), vectors: right?.iter().copied().collect() };
    Some(Singular { left: left?.t().iter().copied().collect(), right })
}
