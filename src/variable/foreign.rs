//! The vectors and matrices of nalgebra and of faer as variables. Both store a matrix by columns, so it is copied.

use std::borrow::Cow;

use super::{Entry, Shape, Variable, sealed};

/// Makes `$type` a variable, given its shape, its entry at `(i, j)`, and how to make one from a function of those.
macro_rules! variable {
    ([$($generics:tt)*] $type:ty, $float:ty, [$($bounds:tt)*], $shape:expr, $entry:expr, $make:expr) => {
        impl<$($generics)*> Variable for $type where $($bounds)* {
            type Float = $float;
        }

        impl<$($generics)*> sealed::Entries for $type where $($bounds)* {
            const EPSILON: f64 = <$float>::EPSILON as f64;

            fn extent(&self) -> Shape {
                let shape: fn(&Self) -> Shape = $shape;
                shape(self)
            }
            fn entries(&self) -> Cow<'_, [f64]> {
                let ((rows, cols), entry): (_, fn(&Self, usize, usize) -> $float) = (self.extent().dims(), $entry);
                (0..rows).flat_map(|i| (0..cols).map(move |j| f64::from(entry(self, i, j)))).collect()
            }
            fn into_entries(self) -> Vec<f64> {
                self.entries().into_owned()
            }
            fn from_entries(shape: Shape, entries: Vec<f64>) -> Self {
                let make: fn(usize, usize, &dyn Fn(usize, usize) -> $float) -> Self = $make;
                let (rows, cols) = shape.dims();
                make(rows, cols, &|i, j| <$float>::narrow(entries[i * cols + j]))
            }
            fn assign_entries(&mut self, entries: &[f64]) {
                *self = Self::from_entries(self.extent(), entries.to_vec());
            }
        }
    };
}

#[cfg(feature = "nalgebra")]
macro_rules! of_nalgebra {
    ($float:ty) => {
        variable!(
            [R: nalgebra::Dim, C: nalgebra::Dim, S] nalgebra::Matrix<$float, R, C, S>,
            $float,
            [
                S: nalgebra::Storage<$float, R, C> + Clone + std::fmt::Debug + Send + Sync + 'static,
                nalgebra::DefaultAllocator: nalgebra::allocator::Allocator<R, C, Buffer<$float> = S>
            ],
            |x| if C::try_to_usize() == Some(1) { Shape::Vector(x.nrows()) } else { Shape::Matrix(x.nrows(), x.ncols()) },
            |x, i, j| x[(i, j)],
            |rows, cols, entry| nalgebra::OMatrix::<$float, R, C>::from_fn_generic(R::from_usize(rows), C::from_usize(cols), entry)
        );
    };
}

#[cfg(feature = "faer")]
macro_rules! of_faer {
    ($float:ty) => {
        variable!([] faer::Mat<$float>, $float, [], |x| Shape::Matrix(x.nrows(), x.ncols()), |x, i, j| x[(i, j)],
            |rows, cols, entry| faer::Mat::from_fn(rows, cols, entry));
        variable!([] faer::Col<$float>, $float, [], |x| Shape::Vector(x.nrows()), |x, i, _| x[i],
            |rows, _, entry| faer::Col::from_fn(rows, |i| entry(i, 0)));
    };
}

#[cfg(feature = "nalgebra")]
of_nalgebra!(f64);
#[cfg(feature = "nalgebra")]
of_nalgebra!(f32);
#[cfg(feature = "faer")]
of_faer!(f64);
#[cfg(feature = "faer")]
of_faer!(f32);
