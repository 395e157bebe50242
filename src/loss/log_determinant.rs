use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

use argmin::core::Error;
use ndarray::Array2;

use super::{Loss, argmin_loss};
use crate::error::{all_finite, has_len, require};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::dense::{View, product, symmetrise};
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{dot, update};
use crate::variable::sealed::Entries;
use crate::{Shape, Variable};

/// `⟨S, X⟩ − log det X`: the Gaussian loss of a precision matrix `X`, given a covariance `S`.
///
/// It sees the symmetric part of `X`, and is infinite unless that is positive definite. So start at a matrix that is, such
/// as the identity. The variable may be of any type. Clones share the covariance.
#[derive(Clone, Debug)]
pub struct LogDeterminant<P> {
    covariance: Arc<[f64]>,
    side: usize,
    /// Products with the Hessian come many at a point, so the last point's inverse is kept.
    last: Arc<Mutex<Option<Arc<Inverse>>>>,
    variable: PhantomData<fn() -> P>,
}

#[derive(Debug)]
struct Inverse {
    of: Vec<f64>,
    matrix: Vec<f64>,
    log_determinant: f64,
}

impl<P: Variable> LogDeterminant<P> {
    /// Only the symmetric part of the covariance counts.
    ///
    /// # Errors
    /// Unless it is square, finite and not empty.
    pub fn new(covariance: Array2<f64>) -> Result<Self, Error> {
        let (side, cols) = covariance.dim();
        require!(side == cols && side > 0, "a covariance must be square and not empty, but is {side} x {cols}");
        let mut covariance = covariance.into_entries();
        all_finite("the covariance", &covariance)?;
        symmetrise(&mut covariance, side);
        Ok(Self { covariance: covariance.into(), side, last: Arc::default(), variable: PhantomData })
    }

    fn invert(&self, x: &[f64]) -> Result<Option<Arc<Inverse>>, Error> {
        has_len("the variable", x, self.covariance.len())?;
        if let Some(last) = self.last.lock().ok().and_then(|last| last.clone()).filter(|last| last.of == x) {
            return Ok(Some(last));
        }
        let (side, mut factor) = (self.side, Cholesky::default());
        if factor.factorise(side, |i, j| 0.5 * (x[i * side + j] + x[j * side + i])).is_err() {
            return Ok(None);
        }
        let mut matrix = vec![0.0; x.len()];
        let log_determinant = with_scratch(x.len(), |root| {
            root.fill(0.0);
            root.iter_mut().step_by(side + 1).for_each(|entry| *entry = 1.0);
            factor.forward_rows(root, side);
            product(&mut matrix, View::new(root, side).t(), View::new(root, side));
            -2.0 * root.iter().step_by(side + 1).map(|entry| entry.ln()).sum::<f64>()
        });
        symmetrise(&mut matrix, side);
        let inverse = Arc::new(Inverse { of: x.to_vec(), matrix, log_determinant });
        self.last.lock().iter_mut().for_each(|last| **last = Some(Arc::clone(&inverse)));
        Ok(Some(inverse))
    }
}

impl<P: Variable> Loss for LogDeterminant<P> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(self.invert(x)?.map_or(f64::INFINITY, |inverse| dot(&self.covariance, x) - inverse.log_determinant))
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        has_len("the gradient", out, x.len())?;
        match self.invert(x)? {
            Some(inverse) => update(out, [&self.covariance, &inverse.matrix], |_, [given, fitted]| given - fitted),
            None => out.fill(f64::NAN),
        }
        Ok(())
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Matrix(self.side, self.side))
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn is_quadratic(&self) -> Option<bool> {
        Some(false)
    }

    /// The Hessian takes `D` to the symmetric part of `X⁻¹DX⁻¹`.
    fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        has_len("the direction", direction, x.len())?;
        has_len("the product", out, x.len())?;
        let Some(inverse) = self.invert(x)? else {
            out.fill(f64::NAN);
            return Ok(true);
        };
        with_scratch(x.len(), |half| {
            let inverse = View::new(&inverse.matrix, self.side);
            product(half, inverse, View::new(direction, self.side));
            product(out, View::new(half, self.side), inverse);
        });
        symmetrise(out, self.side);
        Ok(true)
    }
}

argmin_loss!(LogDeterminant);
