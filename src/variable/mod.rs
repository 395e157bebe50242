//! The containers that a problem's variable may be, and their shapes.

mod flat;
#[cfg(any(feature = "nalgebra", feature = "faer"))]
mod foreign;

use std::borrow::Cow;
use std::fmt;

use argmin::core::ArgminFloat;
use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

pub use flat::Flat;

/// The extent of a vector or a matrix. Matrices are laid out row by row in every slice that this crate passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Shape {
    /// A vector of this length.
    Vector(usize),
    /// A matrix of these rows and columns.
    Matrix(usize, usize),
}

impl Shape {
    /// The number of entries.
    pub fn size(self) -> usize {
        let (rows, cols) = self.dims();
        rows.saturating_mul(cols)
    }

    /// Whether the entries of one can stand for those of the other: a vector fits any matrix of its size.
    pub(crate) fn fits(self, other: Self) -> bool {
        match (self, other) {
            (Self::Matrix(..), Self::Matrix(..)) => self == other,
            _ => self.size() == other.size(),
        }
    }

    /// Rows and columns, a vector being one column.
    pub(crate) fn dims(self) -> (usize, usize) {
        match self {
            Self::Vector(len) => (len, 1),
            Self::Matrix(rows, cols) => (rows, cols),
        }
    }

    /// The shape that a variable of this one's kind must take to fit `wanted`, if it does not and can.
    pub(crate) fn resized(self, wanted: Self) -> Option<Self> {
        match (self, wanted) {
            _ if self.fits(wanted) => None,
            (Self::Vector(_), _) => Some(Self::Vector(wanted.size())),
            (Self::Matrix(..), Self::Matrix(..)) => Some(wanted),
            (Self::Matrix(..), Self::Vector(_)) => None,
        }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Vector(len) => write!(f, "a vector of length {len}"),
            Self::Matrix(rows, cols) => write!(f, "a {rows} x {cols} matrix"),
        }
    }
}

/// A problem's variable: `Vec`, `Array1` or `Array2`, of `f64` or `f32`. With the features `nalgebra` and `faer` it
/// may be one of their vectors or matrices, and a type of your own is one by implementing [`Flat`]. The trait is sealed.
///
/// The solvers compute in `f64` whatever the variable is, because the late stages divide differences by a smoothing
/// level that `f32` cannot resolve. An `f32` loss is called with `f32` values, and the answer is rounded to `f32`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be the variable of an sdcam problem",
    note = "use `Vec`, `Array1` or `Array2` of `f64` or `f32`, or implement `sdcam::Flat`",
    note = "nalgebra 0.34's and faer 0.23's types need sdcam's feature of that name",
    note = "the arrays must be ndarray 0.16's, which is re-exported as `sdcam::ndarray`"
)]
pub trait Variable: sealed::Entries + Clone + fmt::Debug + Send + Sync + 'static {
    /// The type of an entry, and of a cost.
    type Float: ArgminFloat;
}

pub(crate) mod sealed {
    use super::{Cow, Shape};

    /// Conversion between a variable and its entries, row by row.
    pub trait Entries: Sized {
        /// The relative rounding error of an entry.
        #[doc(hidden)]
        const EPSILON: f64;
        /// The variable's extent.
        #[doc(hidden)]
        fn extent(&self) -> Shape;
        /// The entries, borrowed where they already are `f64` in order.
        #[doc(hidden)]
        fn entries(&self) -> Cow<'_, [f64]>;
        /// The entries, without a copy where they already are `f64` in order.
        #[doc(hidden)]
        fn into_entries(self) -> Vec<f64>;
        /// A variable of `shape.size()` entries.
        #[doc(hidden)]
        fn from_entries(shape: Shape, entries: Vec<f64>) -> Self;
        /// Overwrites the entries.
        #[doc(hidden)]
        fn assign_entries(&mut self, entries: &[f64]);
    }
}

/// What differs between `f64` and `f32` entries.
trait Entry: Copy {
    fn narrow(value: f64) -> Self;
    fn widen(entries: Cow<'_, [Self]>) -> Cow<'_, [f64]>;
    fn narrow_all(entries: Vec<f64>) -> Vec<Self>;
}

impl Entry for f64 {
    fn narrow(value: f64) -> Self {
        value
    }
    fn widen(entries: Cow<'_, [Self]>) -> Cow<'_, [f64]> {
        entries
    }
    fn narrow_all(entries: Vec<f64>) -> Vec<Self> {
        entries
    }
}

impl Entry for f32 {
    fn narrow(value: f64) -> Self {
        value as f32
    }
    fn widen(entries: Cow<'_, [Self]>) -> Cow<'_, [f64]> {
        entries.iter().copied().map(f64::from).collect()
    }
    fn narrow_all(entries: Vec<f64>) -> Vec<Self> {
        entries.into_iter().map(Self::narrow).collect()
    }
}

fn assign<'a, F: Entry + 'a>(slots: impl Iterator<Item = &'a mut F>, entries: &[f64]) {
    slots.zip(entries).for_each(|(slot, entry)| *slot = F::narrow(*entry));
}

macro_rules! array_entries {
    ($float:ty) => {
        const EPSILON: f64 = <$float>::EPSILON as f64;

        fn entries(&self) -> Cow<'_, [f64]> {
            <$float>::widen(self.as_slice().map_or_else(|| self.iter().copied().collect(), Cow::Borrowed))
        }

        fn into_entries(self) -> Vec<f64> {
            if !self.is_standard_layout() {
                return self.entries().into_owned();
            }
            let len = self.len();
            let (mut entries, offset) = self.into_raw_vec_and_offset();
            entries.drain(..offset.unwrap_or(0));
            entries.truncate(len);
            entries.into_entries()
        }

        fn assign_entries(&mut self, entries: &[f64]) {
            match self.as_slice_mut() {
                Some(slots) => assign(slots.iter_mut(), entries),
                None => assign(self.iter_mut(), entries),
            }
        }
    };
}

macro_rules! variables {
    ($float:ty) => {
        impl Variable for Vec<$float> {
            type Float = $float;
        }
        impl Variable for Array1<$float> {
            type Float = $float;
        }
        impl Variable for Array2<$float> {
            type Float = $float;
        }

        impl sealed::Entries for Vec<$float> {
            const EPSILON: f64 = <$float>::EPSILON as f64;

            fn extent(&self) -> Shape {
                Shape::Vector(self.len())
            }
            fn entries(&self) -> Cow<'_, [f64]> {
                <$float>::widen(Cow::Borrowed(self))
            }
            fn into_entries(self) -> Vec<f64> {
                <$float>::widen(Cow::Owned(self)).into_owned()
            }
            fn from_entries(_: Shape, entries: Vec<f64>) -> Self {
                <$float>::narrow_all(entries)
            }
            fn assign_entries(&mut self, entries: &[f64]) {
                assign(self.iter_mut(), entries);
            }
        }

        impl sealed::Entries for Array1<$float> {
            array_entries!($float);

            fn extent(&self) -> Shape {
                Shape::Vector(self.len())
            }
            fn from_entries(_: Shape, entries: Vec<f64>) -> Self {
                Self::from_vec(<$float>::narrow_all(entries))
            }
        }

        impl sealed::Entries for Array2<$float> {
            array_entries!($float);

            fn extent(&self) -> Shape {
                Shape::Matrix(self.nrows(), self.ncols())
            }
            fn from_entries(shape: Shape, entries: Vec<f64>) -> Self {
                Self::from_shape_vec(shape.dims(), <$float>::narrow_all(entries))
                    .expect("callers pass as many entries as the shape has")
            }
        }
    };
}

variables!(f64);
variables!(f32);

/// `value` as a variable's own float type.
pub(crate) fn narrow<F: ArgminFloat>(value: f64) -> F {
    F::from_f64(value).unwrap_or_else(F::nan)
}

/// A variable's own float as `f64`.
pub(crate) fn widen<F: ArgminFloat>(value: F) -> f64 {
    value.to_f64().unwrap_or(f64::NAN)
}
