//! The back end of the `openblas` feature.

use ndarray::{ArrayView2, s};
use ndarray_linalg::{Eigh, JobSvd, SVD, SVDDC, UPLO};
use openblas_src as _;

use super::{Singular, Spectrum, Way};

/// ndarray-linalg has only rotations for this.
pub(super) fn eigen(matrix: &[f64], size: usize, _: Way) -> Option<Spectrum> {
    let (values, vectors) = ArrayView2::from_shape((size, size), matrix).ok()?.eigh(UPLO::Lower).ok()?;
    let vectors = vectors.slice(s![.., ..;-1]).t().iter().copied().collect();
    Some(Spectrum { values: values.iter().rev().copied().collect(), vectors })
}

pub(super) fn singular(matrix: &[f64], cols: usize, way: Way) -> Option<Singular> {
    let matrix = ArrayView2::from_shape((matrix.len() / cols, cols), matrix).ok()?;
    let found = if way == Way::Divide { matrix.svddc(JobSvd::Some) } else { matrix.svd(true, true) };
    let (left, values, right) = found.ok()?;
    let vectors = right?.slice(s![..values.len(), ..]).iter().copied().collect();
    let left = left?.slice(s![.., ..values.len()]).t().iter().copied().collect();
    Some(Singular { left, right: Spectrum { values: values.to_vec(), vectors } })
}
