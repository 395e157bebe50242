//! The Jacobian of a prox that keeps the largest positive eigenvalues of a symmetric matrix, from the positive ones alone.
//!
//! Between a kept value `λ` and a negative one `μ` it has the factor `f(λ)/(λ − μ)`. For all `μ` at once that is a solve with
//! `λ` less the matrix, so a product costs in proportion to the number that are kept.

use argmin::core::Error;

use super::jacobian::{capped, divided_difference};
use crate::linalg::dense::{View, add_product, product, product_of, symmetrise};
use crate::linalg::factor::{Spectrum, Tridiagonal};
use crate::linalg::random::Random;
use crate::linalg::vector::{dot, update};
use crate::prox::ProxJacobian;

/// Each solve is this many resolutions above its own value, so that it is well above every negative one.
const ABOVE: f64 = 4.0;

struct Cone {
    size: usize,
    /// The vectors of the positive values as rows, and the factors between each and those that are kept. A rank may drop
    /// some, whose factors would be above 1 if they were left to the solves.
    vectors: Vec<f64>,
    inner: Vec<f64>,
    /// For each kept value, the shift of its solve and twice what it becomes.
    shifts: Vec<f64>,
    outer: Vec<f64>,
    matrix: Tridiagonal,
    /// Whether all this is of the negated matrix, whose projection is what the prox adds.
    is_negated: bool,
}

impl Cone {
    fn apply(&self, direction: &[f64], out: &mut [f64]) {
        let (size, kept) = (self.size, self.outer.len());
        out.copy_from_slice(direction);
        symmetrise(out, size);
        if kept == 0 {
            return out.iter_mut().filter(|_| !self.is_negated).for_each(|entry| *entry = 0.0);
        }
        let (basis, own) = (View::new(&self.vectors, size), View::new(&self.vectors[..kept * size], size));
        let mut tall = product_of(View::new(out, size), own.t());
        let take_inside = |tall: &mut [f64]| {
            let inside = product_of(basis, View::new(tall, kept));
            add_product(tall, -1.0, basis.t(), View::new(&inside, kept));
            inside
        };
        let mut inside = take_inside(&mut tall);
        self.matrix.solve(&self.shifts, &mut tall);
        take_inside(&mut tall);
        tall.chunks_exact_mut(kept).for_each(|row| update(row, [&self.outer], |entry, [outer]| entry * outer));
        update(&mut inside, [&self.inner], |entry, [inner]| entry * inner);
        add_product(&mut tall, 1.0, basis.t(), View::new(&inside, kept));
        match self.is_negated {
            true => add_product(out, -1.0, View::new(&tall, kept), own),
            false => product(out, View::new(&tall, kept), own),
        }
        symmetrise(out, size);
    }
}

/// Writes the Jacobian at `v`, for at most `rank` values of at most `cap`.
pub(super) fn write(v: &[f64], size: usize, (rank, cap): (usize, f64), out: &mut ProxJacobian) -> Result<(), Error> {
    let mut symmetric = v.to_vec();
    symmetrise(&mut symmetric, size);
    let mut matrix = Tridiagonal::new(&symmetric, size)?;
    let is_negated = rank == size && cap == f64::INFINITY && matrix.negate_if_mostly_positive();
    let Spectrum { values, vectors } = matrix.leading(size, 0.0)?;
    let changed = |at: usize| (values[at], if at < rank { capped(values[at], cap) } else { (0.0, 0.0) });
    let kept = || (0..values.len().min(rank)).map(changed);
    // The factor of a dropped value stands for its mirror image too.
    let row =
        |at: usize| kept().map(move |own| divided_difference(changed(at), own) * if at < rank { 1.0 } else { 2.0 });
    let inner = (0..values.len()).flat_map(row).collect();
    let (shifts, outer) = kept().map(|(old, (new, _))| (old + ABOVE * matrix.resolution(), 2.0 * new)).unzip();
    let cone = Cone { size, vectors, inner, shifts, outer, matrix, is_negated };

    // A random direction shows the mean of the diagonal.
    let probe = Random::new(0).vector(v.len());
    cone.apply(&probe, &mut symmetric);
    out.diagonal().fill((dot(&probe, &symmetric) / dot(&probe, &probe)).clamp(0.0, 1.0));
    out.set_product(move |direction, out| cone.apply(direction, out));
    Ok(())
}
