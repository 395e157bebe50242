//! The loss's quadratic model on a working set, as its entries move.

use argmin::core::Error;

use super::fit::Fit;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::columns::Columns;
use crate::linalg::krylov::{ConjugateGradients, Effort};
use crate::linalg::vector::{add_scaled, update};

/// What a solve adds to the diagonal, as a share of it, so that columns which repeat others do it no harm.
const DAMPING: f64 = 1e-13;

/// Sweeps follow a solve by conjugate gradients, so that need not be exact.
const EFFORT: Effort = Effort::new(1e-2, 200);

/// A column of which an intercept leaves less than this share is a constant, and the rest is rounding.
const CONSTANT: f64 = 1e-13;

/// The Newton steps that a model with a Gram matrix takes.
const FACTORISATIONS: usize = 4;

pub(super) struct Parabola<'a> {
    pub(super) diagonal: Vec<f64>,
    /// The slopes: where the model stands if there is a Gram matrix, and otherwise where it was made.
    slopes: Vec<f64>,
    form: Form<'a>,
    /// An intercept takes the outer product of this off the curvature. Without a Gram matrix, the moves so far have the
    /// second as their product with it.
    centring: (Vec<f64>, f64),
    /// The columns that moves and solves have read.
    read: usize,
}

enum Form<'a> {
    Gram(Vec<f64>, Cholesky),
    /// The columns, the weights of the rows, and what the moves so far have added to each row's slope.
    Columns(&'a Columns, Vec<f64>, Vec<f64>),
}

impl<'a> Parabola<'a> {
    /// The model of the loss at this fit, with so much added to each row's second derivative.
    pub(super) fn new(columns: &'a Columns, size: usize, (fit, added): (&Fit, f64), has_gram: bool) -> Self {
        let bends: Vec<f64> = fit.bends.iter().map(|bend| bend + added).collect();
        let root = bends.iter().sum::<f64>().max(f64::MIN_POSITIVE).sqrt();
        let mean = |at: usize| if fit.has_intercept { columns.dot(at, &bends) / root } else { 0.0 };
        let (mut slopes, means): (Vec<f64>, Vec<f64>) =
            (0..size).map(|at| (columns.dot(at, &fit.slopes), mean(at))).unzip();
        let mut gram = if has_gram { columns.gram(&bends) } else { Vec::new() };
        let mut diagonal: Vec<f64> =
            (0..size).map(|at| if has_gram { gram[at * (size + 1)] } else { columns.square(at, &bends) }).collect();
        for (at, mean) in means.iter().enumerate().filter(|(_, mean)| **mean != 0.0) {
            gram.chunks_exact_mut(size).nth(at).into_iter().for_each(|row| add_scaled(row, -mean, &means));
            let rest = diagonal[at] - mean * mean;
            (diagonal[at], slopes[at]) = if rest > CONSTANT * diagonal[at] { (rest, slopes[at]) } else { (0.0, 0.0) };
        }
        let moved = vec![0.0; if has_gram { 0 } else { bends.len() }];
        let form = if has_gram { Form::Gram(gram, Cholesky::default()) } else { Form::Columns(columns, bends, moved) };
        Self { diagonal, slopes, form, centring: (means, 0.0), read: 0 }
    }

    pub(super) fn gram(&self) -> Option<&[f64]> {
        if let Form::Gram(gram, _) = &self.form { Some(gram) } else { None }
    }

    /// Whether its passes over the columns have cost more than a Gram matrix and its factorisations would have.
    pub(super) fn is_spent(&self) -> bool {
        let (Form::Columns(columns, bends, _), size) = (&self.form, self.slopes.len()) else { return false };
        2 * self.read / size > columns.gram_passes(bends.len()) + FACTORISATIONS * columns.factorisation_passes(size)
    }

    #[inline]
    pub(super) fn slope(&self, at: usize) -> f64 {
        match &self.form {
            Form::Gram(..) => self.slopes[at],
            Form::Columns(columns, _, added) => {
                self.slopes[at] + columns.dot(at, added) - self.centring.0[at] * self.centring.1
            }
        }
    }

    /// Moves one entry.
    #[inline]
    pub(super) fn shift(&mut self, at: usize, by: f64) {
        let size = self.slopes.len();
        self.centring.1 += by * self.centring.0[at];
        self.read += 1;
        match &mut self.form {
            Form::Gram(gram, _) => add_scaled(&mut self.slopes, by, &gram[at * size..][..size]),
            Form::Columns(columns, bends, added) => columns.add_to(added, (at, by), Some(bends)),
        }
    }

    /// The factorisation of the last solve, if it took one.
    pub(super) fn factor(&mut self) -> Option<&mut Cholesky> {
        if let Form::Gram(_, cholesky) = &mut self.form { Some(cholesky) } else { None }
    }

    /// Solves in place on the `free` entries, with `extra` on their diagonal. Says whether that system is definite.
    pub(super) fn solve(&mut self, free: &[usize], extra: &[f64], b: &mut [f64]) -> Result<bool, Error> {
        let size = self.slopes.len();
        let extra: Vec<f64> = free.iter().zip(extra).map(|(at, extra)| extra + DAMPING * self.diagonal[*at]).collect();
        match &mut self.form {
            Form::Gram(gram, cholesky) => {
                let entry = |i: usize, j: usize| gram[free[j] * size + free[i]] + if i == j { extra[i] } else { 0.0 };
                Ok(cholesky.factorise(free.len(), entry).map(|()| cholesky.solve(b)).is_ok())
            }
            Form::Columns(columns, bends, _) => {
                let (mut image, mut krylov) = (vec![0.0; bends.len()], ConjugateGradients::default());
                let precondition = |r: &mut [f64]| r.iter_mut().zip(free).for_each(|(r, at)| *r /= self.diagonal[*at]);
                let products = krylov.solve(b, EFFORT, precondition, |direction, out| {
                    image.fill(0.0);
                    for (at, d) in free.iter().zip(direction) {
                        columns.add_to(&mut image, (*at, *d), None);
                    }
                    update(&mut image, [bends], |z, [bend]| z * bend);
                    let (means, moves) = (&self.centring.0, free.iter().zip(direction));
                    let common: f64 = moves.map(|(at, d)| means[*at] * d).sum();
                    out.iter_mut()
                        .zip(free)
                        .for_each(|(out, at)| *out = columns.dot(*at, &image) - means[*at] * common);
                    update(out, [&extra, direction], |out, [extra, d]| out + extra * d);
                    Ok(())
                })?;
                self.read += products * free.len();
                Ok(krylov.negative_direction().is_none())
            }
        }
    }
}
