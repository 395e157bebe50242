//! Linear maps `A`, for terms `P(Ax)` and for least squares.

mod adapter;
mod algebra;
mod dense;
mod diagonal;
mod difference;
mod gradient;
mod graph;
mod grid;
mod hankel;
mod identity;
mod selection;
mod sparse;
mod stored;
#[cfg(feature = "fft")]
mod transform;

use argmin::core::{Error, Operator};

pub use adapter::FromOperator;
pub use algebra::{Composition, Kronecker, Multiple, Stack, Sum, Transpose};
pub use dense::Dense;
pub use diagonal::Diagonal;
pub use difference::Difference;
pub use gradient::GridGradient;
pub use graph::GraphDifference;
pub use grid::GridDifference;
pub use hankel::Hankel;
pub use identity::Identity;
pub use selection::Selection;
pub use sparse::Sparse;
pub use stored::Stored;
#[cfg(feature = "fft")]
pub use transform::{Boundary, Convolution, Cosine, Fourier, Wavelet};

pub(crate) use stored::Layout;

use crate::Shape;
use crate::error::has_len;
use crate::linalg::random::Random;
use crate::linalg::vector::{norm, scale};

/// The adjoint of a linear argmin [`Operator`]. [`FromOperator`] turns the pair into a [`LinearMap`].
pub trait Adjoint: Operator {
    /// `Aᵀy`.
    fn adjoint(&self, y: &Self::Output) -> Result<Self::Param, Error>;
}

/// A linear map with its adjoint, applied in place. This is the form that the solvers call.
///
/// Implement it directly, or implement argmin's [`Operator`] and [`Adjoint`] and wrap that in [`FromOperator`]. The
/// maps of this module are all three. Slices hold a vector's entries, or a matrix's row by row.
/// [`check::adjoint`](crate::check::adjoint) tests an implementation.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a linear map that sdcam can use",
    note = "wrap an argmin `Operator` with an `Adjoint` in `sdcam::operator::FromOperator`, a matrix in `Dense` or `Sparse`, or implement `sdcam::operator::LinearMap`",
    note = "some constructors return a `Result`: is a `?` missing?"
)]
pub trait LinearMap: Send + Sync {
    /// The shape of `x`.
    fn input_shape(&self) -> Shape;

    /// The shape of `Ax`.
    fn output_shape(&self) -> Shape;

    /// Overwrites `out` with `Ax`.
    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error>;

    /// Overwrites `out` with `Aᵀy`.
    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error>;

    /// A close upper bound on the spectral norm. Without one, [`estimate_norm`] iterates.
    fn norm_bound(&self) -> Option<f64> {
        None
    }

    /// The coefficients `s`, if `(Ax)ᵢ = Σₖ sₖ·xᵢ₊ₖ` for every output `i`. It gives the map its [`row`](Self::row)s.
    fn stencil(&self) -> Option<&[f64]> {
        None
    }

    /// Appends the `(column, value)` pairs of row `index` to `entries`, each column once. Returns `false`, the default
    /// without a stencil, if the rows are not known. Newton steps then find them from products. Rows that are
    /// differences of two entries give the search over segments.
    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        let stencil = self.stencil().filter(|_| index < self.output_shape().size());
        stencil.map(|stencil| entries.extend((index..).zip(stencil.iter().copied()))).is_some()
    }

    /// Whether a product costs far less than the matrix has entries, as with a fast transform. Rows that it does not give
    /// are then never looked for, and Newton steps use conjugate gradients. The default is `false`.
    fn is_fast(&self) -> bool {
        false
    }

    /// The matrix, if the map is a [`Dense`] or a [`Sparse`] one. The solver then makes no copy of it, and can work on a
    /// few of its columns. The default is `None`.
    fn stored(&self) -> Option<Stored<'_>> {
        None
    }
}

impl LinearMap for Box<dyn LinearMap> {
    fn input_shape(&self) -> Shape {
        self.as_ref().input_shape()
    }
    fn output_shape(&self) -> Shape {
        self.as_ref().output_shape()
    }
    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.as_ref().apply_into(x, out)
    }
    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.as_ref().adjoint_into(y, out)
    }
    fn norm_bound(&self) -> Option<f64> {
        self.as_ref().norm_bound()
    }
    fn stencil(&self) -> Option<&[f64]> {
        self.as_ref().stencil()
    }
    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        self.as_ref().row(index, entries)
    }
    fn is_fast(&self) -> bool {
        self.as_ref().is_fast()
    }
    fn stored(&self) -> Option<Stored<'_>> {
        self.as_ref().stored()
    }
}

/// The map's [`norm_bound`](LinearMap::norm_bound), or else an estimate of its spectral norm by seeded power
/// iteration, enlarged by 2% because the iteration approaches it from below.
///
/// # Errors
/// Those of the map.
pub fn estimate_norm(map: &(impl LinearMap + ?Sized)) -> Result<f64, Error> {
    map.norm_bound().map_or_else(|| Ok(1.02 * power_iteration(map, 1e-4)?), Ok)
}

/// A lower bound on the spectral norm, once a step raises it by less than the fraction `tolerance`.
pub(crate) fn power_iteration(map: &(impl LinearMap + ?Sized), tolerance: f64) -> Result<f64, Error> {
    let mut x = Random::new(0).vector(map.input_shape().size());
    let mut image = vec![0.0; map.output_shape().size()];
    let mut estimate = 0.0;
    for _ in 0..100 {
        crate::deadline::check()?;
        let length = norm(&x);
        if length == 0.0 {
            break;
        }
        scale(&mut x, 1.0 / length);
        map.apply_into(&x, &mut image)?;
        let previous = std::mem::replace(&mut estimate, norm(&image));
        if estimate - previous <= tolerance * estimate {
            break;
        }
        scale(&mut image, 1.0 / estimate);
        map.adjoint_into(&image, &mut x)?;
    }
    Ok(estimate)
}

/// Checks that `x` and `image` have the lengths of the map's input and output.
pub(crate) fn check_sides(map: &(impl LinearMap + ?Sized), x: &[f64], image: &[f64]) -> Result<(), Error> {
    has_len("the input of a linear map", x, map.input_shape().size())?;
    has_len("the output of a linear map", image, map.output_shape().size())
}

/// Makes a [`LinearMap`] an argmin [`Operator`] with an [`Adjoint`], on `Vec<f64>`.
macro_rules! argmin_operator {
    ($map:ty) => {
        impl argmin::core::Operator for $map {
            type Param = Vec<f64>;
            type Output = Vec<f64>;

            fn apply(&self, x: &Vec<f64>) -> Result<Vec<f64>, argmin::core::Error> {
                let mut out = vec![0.0; self.output_shape().size()];
                self.apply_into(x, &mut out)?;
                Ok(out)
            }
        }

        impl $crate::operator::Adjoint for $map {
            fn adjoint(&self, y: &Vec<f64>) -> Result<Vec<f64>, argmin::core::Error> {
                let mut out = vec![0.0; self.input_shape().size()];
                self.adjoint_into(y, &mut out)?;
                Ok(out)
            }
        }
    };
}
pub(crate) use argmin_operator;

/// Gives a [`LinearMap`] whose parts cannot be shown a `Debug` of its shapes.
macro_rules! shapes_as_debug {
    ($map:ident) => {
        impl std::fmt::Debug for $map {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut fields = f.debug_struct(stringify!($map));
                fields.field("input", &self.input_shape()).field("output", &self.output_shape()).finish_non_exhaustive()
            }
        }
    };
}
use shapes_as_debug;
