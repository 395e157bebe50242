use std::sync::Arc;

use argmin::core::Error;

use crate::Shape;
use crate::error::require;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::add_scaled;
use crate::operator::{LinearMap, argmin_operator, check_sides, shapes_as_debug};

/// Two maps, one above the other or side by side. A stack can be stacked again.
#[derive(Clone)]
pub struct Stack {
    maps: [Arc<dyn LinearMap>; 2],
    is_down: bool,
}

impl Stack {
    /// `x ↦ (Ax, Bx)`, as one vector.
    ///
    /// # Errors
    /// Unless the two take shapes that fit.
    pub fn down(top: impl LinearMap + 'static, bottom: impl LinearMap + 'static) -> Result<Self, Error> {
        let (ours, theirs) = (top.input_shape(), bottom.input_shape());
        require!(ours.fits(theirs), "the top map of a stack takes {ours}, but the bottom one takes {theirs}");
        Ok(Self { maps: [Arc::new(top), Arc::new(bottom)], is_down: true })
    }

    /// `(u, v) ↦ Au + Bv`, from one vector.
    ///
    /// # Errors
    /// Unless the two give shapes that fit.
    pub fn across(left: impl LinearMap + 'static, right: impl LinearMap + 'static) -> Result<Self, Error> {
        let (ours, theirs) = (left.output_shape(), right.output_shape());
        require!(ours.fits(theirs), "the left map of a stack gives {ours}, but the right one gives {theirs}");
        Ok(Self { maps: [Arc::new(left), Arc::new(right)], is_down: false })
    }

    /// The length of a map's own part of the side that the two divide.
    fn part(&self, which: usize) -> usize {
        if self.is_down { self.maps[which].output_shape() } else { self.maps[which].input_shape() }.size()
    }

    fn multiply(&self, x: &[f64], out: &mut [f64], is_adjoint: bool) -> Result<(), Error> {
        let write = |which: usize, x: &[f64], out: &mut [f64]| match is_adjoint {
            true => self.maps[which].adjoint_into(x, out),
            false => self.maps[which].apply_into(x, out),
        };
        if self.is_down != is_adjoint {
            let (first, second) = out.split_at_mut(self.part(0));
            return write(0, x, first).and_then(|()| write(1, x, second));
        }
        let (first, second) = x.split_at(self.part(0));
        write(0, first, out)?;
        with_scratch(out.len(), |other| write(1, second, other).map(|()| add_scaled(out, 1.0, other)))
    }
}

impl LinearMap for Stack {
    fn input_shape(&self) -> Shape {
        if self.is_down { self.maps[0].input_shape() } else { Shape::Vector(self.part(0).saturating_add(self.part(1))) }
    }

    fn output_shape(&self) -> Shape {
        if self.is_down {
            Shape::Vector(self.part(0).saturating_add(self.part(1)))
        } else {
            self.maps[0].output_shape()
        }
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out).and_then(|()| self.multiply(x, out, false))
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y).and_then(|()| self.multiply(y, out, true))
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(self.maps[0].norm_bound()?.hypot(self.maps[1].norm_bound()?))
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        let ([first, second], split) = (&self.maps, self.part(0));
        if self.is_down {
            return if index < split { first.row(index, entries) } else { second.row(index - split, entries) };
        }
        let (is_known, start) = (first.row(index, entries), entries.len());
        let is_known = is_known && second.row(index, entries);
        entries[start..].iter_mut().for_each(|entry| entry.0 += split);
        is_known
    }

    fn is_fast(&self) -> bool {
        self.maps.iter().any(|map| map.is_fast())
    }
}

argmin_operator!(Stack);
shapes_as_debug!(Stack);
