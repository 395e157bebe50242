//! A convex loss of some entries, with the others at zero.

use std::sync::Arc;

use argmin::core::Error;

use crate::linalg::dense::symmetrise;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{dot, sized, sum, update};
use crate::loss::{Loss, Quadratic, Rowwise};
use crate::operator::LinearMap;

pub(super) struct RestrictedLoss<'a> {
    whole: &'a dyn Loss,
    chosen: &'a [usize],
    len: usize,
    /// A sum over rows takes a copy of the chosen columns. Any other loss is called on a whole vector.
    columns: Option<OnColumns<'a>>,
}

struct OnColumns<'a>(&'a dyn Rowwise, Arc<dyn LinearMap>);

impl Rowwise for OnColumns<'_> {
    fn design(&self) -> &dyn LinearMap {
        self.1.as_ref()
    }

    fn evaluate(&self, predictions: &[f64], slopes: &mut [f64], bends: &mut [f64]) -> Result<f64, Error> {
        self.0.evaluate(predictions, slopes, bends)
    }

    fn has_intercept(&self) -> bool {
        self.0.has_intercept()
    }
}

impl OnColumns<'_> {
    /// Lends `job` the loss at `x`, with each row's slope and bend.
    fn fit<R>(&self, x: &[f64], job: impl FnOnce(f64, &mut [f64], &[f64]) -> Result<R, Error>) -> Result<R, Error> {
        let rows = self.1.output_shape().size();
        with_scratch(3 * rows, |all| {
            let (predictions, rest) = all.split_at_mut(rows);
            let (slopes, bends) = rest.split_at_mut(rows);
            self.1.apply_into(x, predictions)?;
            job(self.0.evaluate(predictions, slopes, bends)?, slopes, bends)
        })
    }
}

impl<'a> RestrictedLoss<'a> {
    pub(super) fn new(whole: &'a dyn Loss, chosen: &'a [usize], len: usize) -> Result<Self, Error> {
        let stored = whole.as_rowwise().and_then(|rows| Some((rows, rows.design().stored()?)));
        let columns =
            stored.map(|(rows, stored)| stored.columns(chosen).map(|map| OnColumns(rows, map))).transpose()?;
        Ok(Self { whole, chosen, len, columns })
    }

    /// A quadratic loss less its value at zero, as a matrix that spares the calls on whole vectors. `None` if it has columns,
    /// or offers no products.
    pub(super) fn multiplied_out(&self) -> Result<Option<Quadratic<Vec<f64>>>, Error> {
        let len = self.chosen.len();
        let (zero, mut unit, mut matrix) = (vec![0.0; len], vec![0.0; len], vec![0.0; len * len]);
        for (index, row) in matrix.chunks_exact_mut(len).enumerate() {
            crate::deadline::check()?;
            unit[index] = 1.0;
            if self.columns.is_some() || !self.hessian_product(&zero, &unit, row)? {
                return Ok(None);
            }
            unit[index] = 0.0;
        }
        symmetrise(&mut matrix, len);
        self.gradient_into(&zero, &mut unit)?;
        Quadratic::new(ndarray::Array2::from_shape_vec((len, len), matrix)?, unit).map(Some)
    }

    fn embedded<R>(&self, part: &[f64], job: impl FnOnce(&[f64]) -> R) -> R {
        with_scratch(self.len, |whole| {
            whole.fill(0.0);
            self.chosen.iter().zip(part).for_each(|(index, entry)| whole[*index] = *entry);
            job(whole)
        })
    }

    /// Takes the chosen entries of what `call` writes at the whole point.
    fn picked<R>(&self, x: &[f64], out: &mut [f64], call: impl FnOnce(&[f64], &mut [f64]) -> R) -> R {
        with_scratch(self.len, |whole| {
            let result = self.embedded(x, |x| call(x, whole));
            out.iter_mut().zip(self.chosen).for_each(|(out, index)| *out = whole[*index]);
            result
        })
    }
}

impl Loss for RestrictedLoss<'_> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        match &self.columns {
            Some(columns) => columns.fit(x, |value, _, _| Ok(value)),
            None => self.embedded(x, |x| self.whole.value(x)),
        }
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.value_and_gradient(x, out).map(drop)
    }

    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        match &self.columns {
            Some(columns) => columns.fit(x, |value, slopes, _| columns.1.adjoint_into(slopes, out).map(|()| value)),
            None => self.picked(x, out, |x, out| self.whole.value_and_gradient(x, out)),
        }
    }

    fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        let Some(columns) = &self.columns else {
            return self.embedded(direction, |d| self.picked(x, out, |x, out| self.whole.hessian_product(x, d, out)));
        };
        columns.fit(x, |_, change, bends| {
            columns.1.apply_into(direction, change)?;
            // An intercept follows, and takes off the weighted mean of the change.
            let mean = Some(dot(change, bends) / sum([bends], |[bend]| bend));
            let mean = mean.filter(|mean| columns.has_intercept() && mean.is_finite()).unwrap_or(0.0);
            update(change, [bends], |change, [bend]| (change - mean) * bend);
            columns.1.adjoint_into(change, out).map(|()| true)
        })
    }

    fn factored_hessian(&self, x: &[f64], weights: &mut Vec<f64>) -> Result<Option<&dyn LinearMap>, Error> {
        let Some(columns) = self.columns.as_ref().filter(|columns| !columns.has_intercept()) else { return Ok(None) };
        columns.fit(x, |_, _, bends| {
            sized(weights, bends.len()).copy_from_slice(bends);
            Ok(Some(columns.design()))
        })
    }

    fn as_rowwise(&self) -> Option<&dyn Rowwise> {
        self.columns.as_ref().map(|columns| columns as &dyn Rowwise)
    }

    fn is_convex(&self) -> bool {
        self.whole.is_convex()
    }

    fn is_quadratic(&self) -> Option<bool> {
        self.whole.is_quadratic()
    }

    fn floor(&self) -> Option<f64> {
        self.whole.floor()
    }
}
