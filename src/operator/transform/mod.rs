//! Transforms of a vector or an image. All are [fast](super::LinearMap::is_fast), so none is ever made dense.

mod convolution;
mod cosine;
mod fourier;
mod plane;
mod wavelet;

pub use convolution::{Boundary, Convolution};
pub use cosine::Cosine;
pub use fourier::Fourier;
pub use wavelet::Wavelet;

use argmin::core::Error;

use crate::Shape;
use crate::error::require;

/// The rows and the columns of a signal, a vector being one row.
fn sides(shape: Shape) -> Result<(usize, usize), Error> {
    require!((1..=isize::MAX as usize / 32).contains(&shape.size()), "a transform cannot take {shape}");
    Ok(if let Shape::Matrix(rows, cols) = shape { (rows, cols) } else { (1, shape.size()) })
}
