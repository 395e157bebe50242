//! The fit as a function of the smaller factor alone, the larger being solved for line by line: variable projection.
//!
//! The preconditioner is each line's own normal matrix, so a plain step is a sweep of alternating least squares.

use std::sync::Arc;

use argmin::core::Error;

use crate::linalg::cells::Cells;
use crate::linalg::dense::{View, product_of};
use crate::linalg::regressors::{Regressors, each_line};
use crate::linalg::small::{Cholesky, dot};
use crate::refine::lbfgs::Landscape;
use crate::refine::low_rank::factorisation::{Factorisation, Ridge};

/// The preconditioner counts this much of an average cell in every line, so that it stays bounded where a line has
/// fewer cells than unknowns.
const DAMPING: f64 = 0.01;

/// All that a sweep finds at one value of the smaller factor.
pub(super) struct Sweep {
    pub(super) fit: Factorisation,
    pub(super) value: f64,
    pub(super) squared_error: f64,
    ridge: Ridge,
    gradient: Vec<f64>,
    normals: Vec<Cholesky>,
}

/// The side with fewer lines.
pub(super) fn smaller(cells: &Cells) -> usize {
    usize::from(cells.sides[1].len() <= cells.sides[0].len())
}

fn regressors(fit: &Factorisation, side: usize) -> Regressors {
    Regressors::new(&fit.sides[side].0, fit.width(), fit.has_offsets.then_some(fit.mean))
}

impl Sweep {
    /// Solves for the larger side of `fit`. Both ridges are positive.
    fn new(cells: &Cells, mut fit: Factorisation, ridge: Ridge) -> Result<Self, Error> {
        let (kept, width) = (smaller(cells), fit.width());
        if width == 0 {
            let squared_error = dot(cells.values(), cells.values());
            return Ok(Self {
                fit,
                value: 0.5 * squared_error,
                squared_error,
                ridge,
                gradient: vec![],
                normals: vec![],
            });
        }
        let weights: Vec<f64> = (0..width).map(|at| ridge.on(at, fit.rank)).collect();
        let mut solved = std::mem::take(&mut fit.sides[1 - kept].0);
        let other = regressors(&fit, kept);
        each_line((&mut solved, width), cells.values().len(), |normal, factor, line, out| {
            out.copy_from_slice(&normal.form(&other, cells.sides[1 - kept].line(line), &[])[..width]);
            normal.factorise(1.0, &weights, factor).map(|()| factor.solve(out))
        })?;

        let squares = product_of(View::new(&solved, width).t(), View::new(&solved, width));
        let average =
            |at| if at < fit.rank { squares[at * (width + 1)] * width as f64 / solved.len() as f64 } else { 1.0 };
        let damped: Vec<f64> = (0..width).map(|at| weights[at] + DAMPING * average(at)).collect();
        fit.sides[1 - kept].0 = solved;
        let (other, mut gradient) = (regressors(&fit, 1 - kept), vec![0.0; fit.sides[kept].0.len()]);
        let lines = each_line((&mut gradient, width), cells.values().len(), |normal, factor, line, out| {
            let own = fit.line(kept, line);
            let products = normal.form(&other, cells.sides[kept].line(line), own);
            (0..width).for_each(|at| out[at] = weights[at] * own[at] - products[at]);
            let squared_error = products[width];
            normal.factorise(1.0, &damped, factor).map(|()| (squared_error, std::mem::take(factor)))
        })?;
        let (errors, normals): (Vec<f64>, _) = lines.into_iter().unzip();
        let squared_error = errors.iter().sum::<f64>();
        Ok(Self { value: 0.5 * squared_error + fit.penalty(ridge), fit, squared_error, ridge, gradient, normals })
    }
}

/// The function that L-BFGS descends.
pub(super) struct Projected<'a> {
    pub(super) cells: &'a Cells,
    /// It gives the rank, the mean and the sizes.
    pub(super) fit: &'a Factorisation,
    pub(super) ridge: Ridge,
    /// The last sweep. It saves repeating that sweep, and changes no result.
    pub(super) last: Option<Arc<Sweep>>,
}

impl Projected<'_> {
    pub(super) fn at(&mut self, z: &[f64]) -> Result<Arc<Sweep>, Error> {
        let kept = smaller(self.cells);
        let is_same = |last: &Arc<Sweep>| {
            last.ridge == self.ridge && last.fit.mean == self.fit.mean && last.fit.sides[kept].0 == z
        };
        if let Some(last) = self.last.take().filter(is_same) {
            return Ok(Arc::clone(self.last.insert(last)));
        }
        let mut fit = self.fit.clone();
        fit.sides[kept].0.copy_from_slice(z);
        Ok(Arc::clone(self.last.insert(Arc::new(Sweep::new(self.cells, fit, self.ridge)?))))
    }
}

impl Landscape for Projected<'_> {
    fn evaluate(&mut self, z: &mut [f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let sweep = self.at(z)?;
        gradient.copy_from_slice(&sweep.gradient);
        Ok(sweep.value)
    }

    fn precondition(&self, _: &[f64], v: &[f64], out: &mut [f64]) {
        out.copy_from_slice(v);
        let normals = self.last.iter().flat_map(|sweep| &sweep.normals);
        out.chunks_exact_mut(self.fit.width().max(1)).zip(normals).for_each(|(line, normal)| normal.solve(line));
    }
}
