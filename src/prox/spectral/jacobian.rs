//! The Jacobian of a prox that changes a matrix's spectrum and keeps its vectors: a Hadamard product in their basis.

use argmin::core::Error;

use crate::linalg::dense::{View, add_product, product, product_of, symmetrise};
use crate::linalg::factor::{Singular, eigen, singular};
use crate::prox::ProxJacobian;

/// Values this close, as a fraction of their size, count as one: their divided difference would be rounding.
const TIED: f64 = 1e-9;

/// A matrix's decomposition, with what the prox makes of each value.
pub(super) struct Change {
    cols: usize,
    /// The vectors, as rows.
    left: Vec<f64>,
    right: Vec<f64>,
    pub(super) values: Vec<f64>,
    /// The prox takes the symmetric part first, and the values are eigenvalues.
    symmetric: bool,
}

impl Change {
    pub(super) fn of_singular_values(v: &[f64], cols: usize) -> Result<Self, Error> {
        let Singular { left, right } = singular(v, cols)?;
        Ok(Self { cols, left, right: right.vectors, values: right.values, symmetric: false })
    }

    pub(super) fn of_eigenvalues(v: &[f64], cols: usize) -> Result<Self, Error> {
        let mut matrix = v.to_vec();
        symmetrise(&mut matrix, cols);
        let found = eigen(&matrix, cols)?;
        Ok(Self { cols, left: found.vectors.clone(), right: found.vectors, values: found.values, symmetric: true })
    }

    /// Writes the Jacobian. `change(index, value)` gives the new value and its derivative. With `keeps_sum`, the values
    /// that survive also keep their sum. A product costs in proportion to the number that survive.
    pub(super) fn write(self, change: impl Fn(usize, f64) -> (f64, f64), keeps_sum: bool, out: &mut ProxJacobian) {
        let Self { cols, left, right, values, symmetric } = self;
        let changed: Vec<(f64, f64)> = values.iter().enumerate().map(|(index, value)| change(index, *value)).collect();
        let (all, rows) = (values.len(), left.len() / values.len());
        let kept = changed.iter().rposition(|change| *change != (0.0, 0.0)).map_or(0, |last| last + 1);
        if kept == 0 {
            return;
        }
        let share = |new: f64, old: f64, slope: f64| if old == 0.0 { slope } else { new / old }.clamp(0.0, 1.0);
        // The factors on the symmetric and on the skew part of entry (i, j), for each j that survives.
        let factors = |at: usize| {
            let ((a, (new_a, slope)), (b, (new_b, _))) =
                ((values[at / kept], changed[at / kept]), (values[at % kept], changed[at % kept]));
            let apart = if (a - b).abs() <= TIED * a.abs() { 0.0 } else { a - b };
            (share(new_a - new_b, apart, slope), if symmetric { 0.0 } else { share(new_a + new_b, a + b, slope) })
        };
        let factors: Vec<(f64, f64)> = (0..all * kept).map(factors).collect();
        // The factor on what lies outside the vectors' span, on the longer side.
        let outer: Vec<f64> = (0..kept).map(|j| share(changed[j].0, values[j], changed[j].1)).collect();
        let counted = |(at, (even, odd)): (usize, &(f64, f64))| (even + odd) * if at < kept * kept { 0.5 } else { 1.0 };
        let inside: f64 = factors.iter().enumerate().map(counted).sum();
        let trace = inside + outer.iter().sum::<f64>() * rows.abs_diff(cols) as f64;
        out.diagonal().fill((trace / (rows * cols) as f64).min(1.0));

        out.set_product(move |direction, out| {
            let (u, v, direction) = (View::new(&left, rows), View::new(&right, cols), View::new(direction, cols));
            let (kept_u, kept_v) = (View::new(&left[..kept * rows], rows), View::new(&right[..kept * cols], cols));
            // With C = UᵀDV, these become its first columns and its first rows, both transposed to the same shape.
            let (mut tall, mut wide) = (product_of(direction, kept_v.t()), product_of(direction.t(), kept_u.t()));
            let (mut columns, mut lines) =
                (product_of(u, View::new(&tall, kept)), product_of(v, View::new(&wide, kept)));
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

/// What a cap makes of a value that survives.
pub(super) fn capped(value: f64, cap: f64) -> (f64, f64) {
    if value < cap { (value, 1.0) } else { (cap, 0.0) }
}
