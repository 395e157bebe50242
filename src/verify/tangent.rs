//! The plane that touches the matrices of a limited rank at one of them.
//!
//! A projection on a rank weighs all entries alike. Where the loss does not, as with years beside an intercept, it keeps a
//! minimum in place only at a `λ` so small that Newton steps on its envelope see nothing but rounding. The plane needs no
//! projection, and a change of units in the rows or the columns is a linear change of its variables.

use argmin::core::Error;

use crate::Shape;
use crate::linalg::dense::{View, add_product, product, product_of};
use crate::linalg::partial::Subspace;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::update;
use crate::loss::Loss;
use crate::problem::{Block, Blocks, Objective};
use crate::prox::outline::{Kind, Outline, Piece};

/// A matrix whose last singular value is below this share of the first has rank to spare, and no one plane.
const SPARE: f64 = 1e-12;

/// A cap plays no part if this many times the matrix keeps within it.
const SLACK: f64 = 1.01;

/// A move in the plane is halved up to so many times, until it gains this share of the error that an answer may have.
const HALVINGS: i32 = 30;
const GAIN: f64 = 0.1;

/// The loss at `U'V + UW`, near the matrix `UV`. Its variable is `U'` and then `W`.
pub(super) struct Tangent<'a> {
    problem: &'a Objective<'a>,
    rank: usize,
    left: Vec<f64>,
    right: Vec<f64>,
}

impl<'a> Tangent<'a> {
    /// That at `x`, if the problem's only part declares itself a limit on the rank, which `x` reaches.
    pub(super) fn at(problem: &'a Objective<'a>, x: &[f64]) -> Result<Option<Self>, Error> {
        let mut blocks = problem.smoothable();
        let (Some(only @ Block { map: None, .. }), None) = (blocks.next(), blocks.next()) else { return Ok(None) };
        let Some(Outline { pieces, is_capped }) = only.outline_but_for_cap() else { return Ok(None) };
        let [Piece { kind: Kind::Rank(rank @ 1.., cols), centre: None, .. }] = pieces[..] else { return Ok(None) };
        if is_capped && only.prox.value(&x.iter().map(|x| SLACK * x).collect::<Vec<_>>())? > 0.0 {
            return Ok(None);
        }
        let span = Subspace::default().singular(x, cols, rank, 0.0)?;
        Ok(span.values.get(rank - 1).filter(|last| **last > SPARE * span.values[0]).map(|_| {
            let left = product_of(View::new(x, cols), View::new(&span.vectors, cols).t());
            Self { problem, rank, left, right: span.vectors.clone() }
        }))
    }

    /// Runs `job` on the problem of this loss alone, and the point that stands for the matrix.
    pub(super) fn lend<R>(&self, job: impl FnOnce(&Objective<'_>, &[f64]) -> R) -> R {
        let origin = [self.left.as_slice(), &vec![0.0; self.right.len()]].concat();
        job(&self.problem.replaced(self, &Blocks::default(), Shape::Vector(origin.len())), &origin)
    }

    /// A matrix of the rank on the way to the point `z` of the plane, if one is lower by enough to matter at this error.
    pub(super) fn follow(&self, x: &[f64], z: &[f64], error: f64) -> Result<Option<Vec<f64>>, Error> {
        let [mut to, mut change] = [z[..self.left.len()].to_vec(), z[self.left.len()..].to_vec()];
        // What `W` has along `V` is a move of `U'` in the plane, but off the plane it would bend the way.
        let along = product_of(View::new(&change, self.cols()), View::new(&self.right, self.cols()).t());
        add_product(&mut to, 1.0, View::new(&self.left, self.rank), View::new(&along, self.rank));
        add_product(&mut change, -1.0, View::new(&along, self.rank), View::new(&self.right, self.cols()));
        let (mut left, mut right) = (self.left.clone(), self.right.clone());
        let matrix =
            |left: &[f64], right: &[f64]| product_of(View::new(left, self.rank), View::new(right, self.cols()));
        let bar = self.problem.value(&matrix(&left, &right))? - GAIN * error;
        for share in (0..HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            update(&mut left, [&self.left, &to], |_, [from, to]| from + share * (to - from));
            update(&mut right, [&self.right, &change], |_, [from, change]| from + share * change);
            let moved = matrix(&left, &right);
            if self.problem.if_defined(x, || self.problem.value(&moved))?.is_some_and(|value| value < bar) {
                return Ok(Some(moved));
            }
        }
        Ok(None)
    }

    fn cols(&self) -> usize {
        self.right.len() / self.rank
    }

    /// Lends `job` the matrix of `z`, and room for a gradient.
    fn with_matrix<R>(&self, z: &[f64], job: impl FnOnce(&[f64], &mut [f64]) -> R) -> R {
        let ((left, right), len) = (z.split_at(self.left.len()), self.problem.shape.size());
        with_scratch(2 * len, |both| {
            let (matrix, gradient) = both.split_at_mut(len);
            product(matrix, View::new(left, self.rank), View::new(&self.right, self.cols()));
            add_product(matrix, 1.0, View::new(&self.left, self.rank), View::new(right, self.cols()));
            job(matrix, gradient)
        })
    }

    /// Overwrites `out` with the gradient in the plane, from that in the matrix.
    fn pull_back(&self, gradient: &[f64], out: &mut [f64]) {
        let ((left, right), gradient) = (out.split_at_mut(self.left.len()), View::new(gradient, self.cols()));
        product(left, gradient, View::new(&self.right, self.cols()).t());
        product(right, View::new(&self.left, self.rank).t(), gradient);
    }
}

impl Loss for Tangent<'_> {
    fn value(&self, z: &[f64]) -> Result<f64, Error> {
        self.with_matrix(z, |x, _| self.problem.bare_loss().value(x))
    }

    fn gradient_into(&self, z: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.with_matrix(z, |x, whole| {
            self.problem.bare_loss().gradient_into(x, whole).map(|()| self.pull_back(whole, out))
        })
    }

    fn value_and_gradient(&self, z: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        self.with_matrix(z, |x, whole| {
            self.problem.bare_loss().value_and_gradient(x, whole).inspect(|_| self.pull_back(whole, out))
        })
    }

    fn is_convex(&self) -> bool {
        self.problem.is_convex()
    }

    fn is_quadratic(&self) -> Option<bool> {
        self.problem.is_quadratic()
    }

    fn hessian_product(&self, z: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        self.with_matrix(z, |x, _| {
            self.with_matrix(direction, |direction, whole| {
                let is_offered = self.problem.hessian_product(x, direction, whole)?;
                Ok(is_offered.then(|| self.pull_back(whole, out)).is_some())
            })
        })
    }
}
