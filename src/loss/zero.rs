use std::marker::PhantomData;

use argmin::core::Error;

use super::{Loss, argmin_loss};
use crate::Variable;

/// No loss at all, for a problem that is only its regularisers and constraints.
///
/// ```
/// use sdcam::argmin::core::{Executor, State};
/// use sdcam::{Composite, Sdcam, loss::Zero, ndarray::array, operator::Dense, prox::{Bounds, L1}};
///
/// // The point of least l1 norm with x + 2y = 4.
/// let problem = Composite::from_loss(Zero::new())
///     .with_prox(L1::new(1.0)?)
///     .with_term(Bounds::point(vec![4.0])?, Dense::new(array![[1.0, 2.0]])?);
/// let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(vec![0.0_f64; 2])).run()?;
/// assert!((result.state.get_best_param().unwrap()[1] - 2.0).abs() < 1e-7);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Zero<P>(PhantomData<fn() -> P>);

impl<P: Variable> Zero<P> {
    /// On a variable of any shape.
    pub fn new() -> Self {
        Self(PhantomData)
    }
}

impl<P: Variable> Default for Zero<P> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Variable> Loss for Zero<P> {
    fn value(&self, _: &[f64]) -> Result<f64, Error> {
        Ok(0.0)
    }

    fn gradient_into(&self, _: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.fill(0.0);
        Ok(())
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn is_quadratic(&self) -> Option<bool> {
        Some(true)
    }

    fn floor(&self) -> Option<f64> {
        Some(0.0)
    }

    fn hessian_product(&self, _: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        self.gradient_into(direction, out).map(|()| true)
    }

    fn sparse_hessian(&self, _: &[f64], _: &mut Vec<(usize, usize, f64)>) -> Result<bool, Error> {
        Ok(true)
    }
}

argmin_loss!(Zero);
