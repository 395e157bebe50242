//! The Jacobian of a prox that changes singular values and keeps their vectors: a Hadamard product in their basis.

use argmin::core::Error;

use crate::linalg::dense::{View, add_product, product, product_of};
use crate::linalg::factor::{Singular, singular};
use crate::linalg::partial::Subspace;
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, norm};
use crate::prox::ProxJacobian;

/// Values this close, as a fraction of their size, count as one: their divided difference would be rounding.
const TIED: f64 = 1e-9;

/// The series in the rest of the matrix ends at a term of this share of the first, which is finer than any Newton step is
/// solved. With more terms than the second number, the products of one step would cost more than a full decomposition.
const LAST_TERM: f64 = 1e-4;
const MOST_TERMS: usize = 12;

/// A matrix's decomposition, with what the prox makes of each value.
pub(super) struct Change {
    cols: usize,
    /// The vectors, as rows.
    left: Vec<f64>,
    right: Vec<f64>,
    pub(super) values: Vec<f64>,
    rest: Rest,
}

/// What is left of a matrix without its leading values, and the terms of a series in it that stand in for its decomposition.
#[derive(Default)]
struct Rest {
    matrix: Vec<f64>,
    terms: usize,
}

impl Rest {
    /// Replaces `(a, b)` by the next term, `(Rb, Rᵀa)` with each column over its value.
    fn advance(&self, [tall, wide]: &mut [Vec<f64>; 2], values: &[f64]) {
        let (kept, rest) = (values.len(), View::new(&self.matrix, wide.len() / values.len()));
        (*tall, *wide) = (product_of(rest, View::new(wide, kept)), product_of(rest.t(), View::new(tall, kept)));
        for side in [tall, wide] {
            side.iter_mut().zip(values.iter().cycle()).for_each(|(entry, value)| *entry /= value);
        }
    }
}

impl Change {
    /// Only the values that survive in `nearest`, at a cost in proportion to their number. `None` unless they are few, and
    /// well above the others. The series would give a nonconvex prox eigenvalues above 1, so there the others count as zeros,
    /// as in Gauss and Newton's method.
    pub(super) fn of_survivors(
        v: &[f64],
        nearest: &[f64],
        cols: usize,
        is_convex: bool,
    ) -> Result<Option<Self>, Error> {
        let Some(span) = Subspace::exact(nearest, cols).filter(|span| !span.values.is_empty()) else { return Ok(None) };
        let (kept, rows, basis) = (span.values.len(), v.len() / cols, View::new(&span.vectors, cols));
        let image = product_of(View::new(v, cols), basis.t());
        let mut rest = Rest { matrix: v.to_vec(), terms: 0 };
        add_product(&mut rest.matrix, -1.0, View::new(&image, kept), basis);
        let Singular { left, right: core } = singular(&image, kept)?;
        let mut random = Random::new(0);
        let mut term = [rows, cols].map(|side| random.vector(side));
        let least = LAST_TERM * norm(&term[0]).hypot(norm(&term[1]));
        while rest.terms <= MOST_TERMS {
            rest.advance(&mut term, &core.values[kept - 1..]);
            if norm(&term[0]).hypot(norm(&term[1])) <= least {
                let right = product_of(View::new(&core.vectors, kept), basis);
                let rest = if is_convex { rest } else { Rest::default() };
                return Ok(Some(Self { cols, left, right, values: core.values, rest }));
            }
            rest.terms += 1;
        }
        Ok(None)
    }

    pub(super) fn of_singular_values(v: &[f64], cols: usize) -> Result<Self, Error> {
        let Singular { left, right } = singular(v, cols)?;
        Ok(Self { cols, left, right: right.vectors, values: right.values, rest: Rest::default() })
    }

    /// Writes the Jacobian. `change(index, value)` gives the new value and its derivative. With `keeps_sum`, the values
    /// that survive also keep their sum. A product costs in proportion to the number that survive.
    pub(super) fn write(self, change: impl Fn(usize, f64) -> (f64, f64), keeps_sum: bool, out: &mut ProxJacobian) {
        let Self { cols, left, right, values, rest } = self;
        let changed: Vec<(f64, f64)> = values.iter().enumerate().map(|(index, value)| change(index, *value)).collect();
        let (all, rows) = (values.len(), left.len() / values.len());
        let kept = changed.iter().rposition(|change| *change != (0.0, 0.0)).map_or(0, |last| last + 1);
        if kept == 0 {
            return;
        }
        // The factors on the symmetric and on the skew part of entry (i, j), for each j that survives.
        let factors = |at: usize| {
            let [a, b] = [at / kept, at % kept].map(|at| (values[at], changed[at]));
            (divided_difference(a, b), share(a.1.0 + b.1.0, a.0 + b.0, a.1.1))
        };
        let factors: Vec<(f64, f64)> = (0..all * kept).map(factors).collect();
        // The factor on what lies outside the vectors' span.
        let outer: Vec<f64> = (0..kept).map(|j| share(changed[j].0, values[j], changed[j].1)).collect();
        let counted = |(at, (even, odd)): (usize, &(f64, f64))| (even + odd) * if at < kept * kept { 0.5 } else { 1.0 };
        let inside: f64 = factors.iter().enumerate().map(counted).sum();
        let trace = inside + outer.iter().sum::<f64>() * (rows + cols - 2 * all) as f64;
        out.diagonal().fill((trace / (rows * cols) as f64).min(1.0));

        out.set_product(move |direction, out| {
            let (u, v, direction) = (View::new(&left, rows), View::new(&right, cols), View::new(direction, cols));
            let (kept_u, kept_v) = (View::new(&left[..kept * rows], rows), View::new(&right[..kept * cols], cols));
            // With C = UᵀDV, these become its first columns and its first rows, both transposed to the same shape.
            let (mut tall, mut wide) = (product_of(direction, kept_v.t()), product_of(direction.t(), kept_u.t()));
            let (mut columns, mut lines) =
                (product_of(u, View::new(&tall, kept)), product_of(v, View::new(&wide, kept)));
            let mut term = if rest.terms > 0 { [tall.clone(), wide.clone()] } else { Default::default() };
            for _ in 0..rest.terms {
                rest.advance(&mut term, &values[..kept]);
                [&mut tall, &mut wide].into_iter().zip(&term).for_each(|(side, term)| add_scaled(side, 1.0, term));
            }
            let mean = (0..kept).map(|j| columns[j * (kept + 1)]).sum::<f64>() / kept as f64;
            for (at, ((column, line), (even, odd))) in columns.iter_mut().zip(&mut lines).zip(&factors).enumerate() {
                let fixed = if keeps_sum && at / kept == at % kept { mean } else { 0.0 };
                let (even, odd) = (even * (0.5 * (*column + *line) - fixed), odd * 0.5 * (*column - *line));
                let (outer, once) = (outer[at % kept], f64::from(at >= kept * kept));
                (*column, *line) = (even + odd - outer * *column, once * (even - odd) - outer * *line);
            }
            for (side, basis, inside) in [(&mut tall, u, &columns), (&mut wide, v, &lines)] {
                side.iter_mut().zip(outer.iter().cycle()).for_each(|(entry, outer)| *entry *= outer);
                add_product(side, 1.0, basis.t(), View::new(inside, kept));
            }
            product(out, View::new(&tall, kept), kept_v);
            add_product(out, 1.0, kept_u.t(), View::new(&wide, kept).t());
        });
    }
}

/// `new / old` as a factor of a Jacobian, or the slope where there is no quotient.
fn share(new: f64, old: f64, slope: f64) -> f64 {
    if old == 0.0 { slope } else { new / old }.clamp(0.0, 1.0)
}

/// The factor between two values, each with what it becomes and the slope of that.
pub(super) fn divided_difference((a, (new_a, slope)): (f64, (f64, f64)), (b, (new_b, _)): (f64, (f64, f64))) -> f64 {
    share(new_a - new_b, if (a - b).abs() <= TIED * a.abs() { 0.0 } else { a - b }, slope)
}

/// What a cap makes of a value that survives.
pub(super) fn capped(value: f64, cap: f64) -> (f64, f64) {
    if value < cap { (value, 1.0) } else { (cap, 0.0) }
}
