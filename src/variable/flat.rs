use std::borrow::Cow;
use std::fmt;

use super::{Shape, Variable, sealed};

/// A type of your own as a problem's variable: some numbers in a fixed order. It is also its own gradient's type.
///
/// ```
/// use sdcam::{Flat, Shape};
///
/// #[derive(Clone, Debug)]
/// struct Line {
///     level: f64,
///     slope: f64,
/// }
///
/// impl Flat for Line {
///     fn flatten(&self) -> (Shape, Vec<f64>) {
///         (Shape::Vector(2), vec![self.level, self.slope])
///     }
///     fn unflatten(_: Shape, entries: &[f64]) -> Self {
///         Self { level: entries[0], slope: entries[1] }
///     }
/// }
/// ```
pub trait Flat: Clone + fmt::Debug + Send + Sync + 'static {
    /// The shape that proxes and maps see, and as many entries, row by row.
    fn flatten(&self) -> (Shape, Vec<f64>);

    /// The value that has this shape and these entries.
    fn unflatten(shape: Shape, entries: &[f64]) -> Self;
}

impl<T: Flat> Variable for T {
    type Float = f64;
}

impl<T: Flat> sealed::Entries for T {
    const EPSILON: f64 = f64::EPSILON;

    /// A shape that disagrees with its entries counts as a vector of them.
    fn extent(&self) -> Shape {
        let (shape, entries) = self.flatten();
        if shape.size() == entries.len() { shape } else { Shape::Vector(entries.len()) }
    }
    fn entries(&self) -> Cow<'_, [f64]> {
        Cow::Owned(self.flatten().1)
    }
    fn into_entries(self) -> Vec<f64> {
        self.flatten().1
    }
    fn from_entries(shape: Shape, entries: Vec<f64>) -> Self {
        Self::unflatten(shape, &entries)
    }
    fn assign_entries(&mut self, entries: &[f64]) {
        *self = Self::unflatten(self.extent(), entries);
    }
}
