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

/// Makes a `LinearMap` of an orthonormal transform, which has a `shape` and a `transform(x, out, is_inverse)`.
macro_rules! orthonormal {
    ($map:ty) => {
        impl LinearMap for $map {
            fn input_shape(&self) -> Shape {
                self.shape
            }

            fn output_shape(&self) -> Shape {
                self.shape
            }

            fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
                check_sides(self, x, out).map(|()| self.transform(x, out, false))
            }

            fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
                check_sides(self, out, y).map(|()| self.transform(y, out, true))
            }

            fn norm_bound(&self) -> Option<f64> {
                Some(1.0)
            }

            fn is_fast(&self) -> bool {
                true
            }
        }
    };
}
use orthonormal;
