use std::cell::RefCell;

use argmin::core::Error;

use super::{Differentiable, Loss};
use crate::Shape;
use crate::error::require;
use crate::variable::sealed::Entries;
use crate::variable::widen;

/// A plain argmin problem seen as a [`Loss`]. It keeps one variable of the problem's own type to pass points in.
pub(crate) struct Adapter<'a, L: Differentiable + ?Sized> {
    loss: &'a L,
    shape: Shape,
    argument: RefCell<Option<L::Variable>>,
}

impl<'a, L: Differentiable + ?Sized> Adapter<'a, L> {
    /// `spare` is the variable from an earlier adapter of this shape, if there was one.
    pub(crate) fn new(loss: &'a L, shape: Shape, spare: Option<L::Variable>) -> Self {
        Self { loss, shape, argument: RefCell::new(spare) }
    }

    pub(crate) fn into_spare(self) -> Option<L::Variable> {
        self.argument.into_inner()
    }

    fn at<R>(&self, x: &[f64], call: impl FnOnce(&L::Variable) -> R) -> R {
        let mut slot = self.argument.borrow_mut();
        let argument = slot.get_or_insert_with(|| Entries::from_entries(self.shape, vec![0.0; self.shape.size()]));
        argument.assign_entries(x);
        call(argument)
    }

    fn write_gradient(&self, x: &L::Variable, out: &mut [f64]) -> Result<(), Error> {
        let gradient = self.loss.gradient(x)?;
        let (found, expected) = (gradient.extent(), x.extent());
        require!(found == expected, "the gradient is {found}, but the variable is {expected}");
        out.copy_from_slice(&gradient.entries());
        Ok(())
    }
}

impl<L: Differentiable + ?Sized> Loss for Adapter<'_, L> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.at(x, |x| self.loss.cost(x).map(widen))
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.at(x, |x| self.write_gradient(x, out))
    }

    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        self.at(x, |x| self.write_gradient(x, out).and_then(|()| self.loss.cost(x).map(widen)))
    }
}

/// A plain argmin problem that is owned, as a [`Loss`] on one shape. Each call copies its point.
pub(crate) struct Owned<L> {
    loss: L,
    shape: Shape,
}

impl<L: Differentiable> Owned<L> {
    pub(crate) fn new(loss: L, shape: Shape) -> Self {
        Self { loss, shape }
    }
}

impl<L: Differentiable> Loss for Owned<L> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Adapter::new(&self.loss, self.shape, None).value(x)
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        Adapter::new(&self.loss, self.shape, None).gradient_into(x, out)
    }

    fn shape(&self) -> Option<Shape> {
        Some(self.shape)
    }
}
