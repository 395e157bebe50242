//! The loss's curvature in each row and column of the matrix, by which the steps on the factors are scaled.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::layout::Layout;
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, norm, scale, sum, update, update_sum};
use crate::loss::Loss;
use crate::problem::{Hessian, Objective};

/// The passes of the first measurement. Each at least halves the spread of the scales that is left, in digits.
const FIRST_PASSES: usize = 4;

/// One pass moves a line by no more than this factor beside the others, in case it met a flat spot of the loss.
const MOST_CHANGE: f64 = 100.0;

/// For any loss but a distance, its second derivative in an entry is taken for a factor of the row times one of the column.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Lines {
    /// Empty while the loss has shown no curvature.
    factors: [Vec<f64>; 2],
    /// The length of a typical row of the gradient.
    pub(super) slope: f64,
}

impl Lines {
    /// Measures them again at `x`, by Ruiz's equilibration of a product with random signs.
    pub(super) fn measure(
        &mut self,
        problem: &Objective<'_>,
        (x, cols): (&[f64], usize),
        random: &mut Random,
    ) -> Result<(), Error> {
        let (rows, mut hessian) = (x.len() / cols, Hessian::default());
        let (mut direction, mut image) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        problem.gradient_into(x, &mut image)?;
        self.slope = norm(&image) / (rows as f64).sqrt();
        let passes =
            if self.factors[0].is_empty() { FIRST_PASSES } else { usize::from(problem.is_quadratic() != Some(true)) };
        for _ in 0..passes {
            let [mut across, mut down] = self.factors.clone();
            across.resize(rows, 1.0);
            down.resize(cols, 1.0);
            let roots: Vec<f64> = down.iter().map(|own| own.sqrt().recip()).collect();
            for (row, own) in direction.chunks_exact_mut(cols).zip(&across) {
                row.iter_mut().zip(&roots).for_each(|(entry, root)| *entry = root.copysign(random.signed()));
                scale(row, own.sqrt().recip());
            }
            hessian.product(problem, x, &direction, &mut image)?;
            let (mut of_rows, mut of_columns) = (Vec::new(), vec![0.0; cols]);
            for (row, own) in image.chunks_exact(cols).zip(&across) {
                of_rows.push(update_sum(&mut of_columns, [row, &down], |total, [entry, down]| {
                    let square = entry * entry / (own * down);
                    (total + square, square)
                }));
            }
            let whole = (sum([&of_rows], |[squares]| squares) / x.len() as f64).sqrt();
            if !whole.is_normal() {
                break;
            }
            for (own, squares, count, unit) in [(&mut across, of_rows, cols, whole), (&mut down, of_columns, rows, 1.0)]
            {
                let change =
                    |squares: f64| ((squares / count as f64).sqrt() / whole).clamp(1.0 / MOST_CHANGE, MOST_CHANGE);
                update(own, [&squares], |own, [squares]| {
                    own * unit * if squares > 0.0 { change(squares) } else { 1.0 }
                });
            }
            self.factors = [across, down];
        }
        Ok(())
    }

    /// Whether the loss is linear as far as it has been seen.
    pub(super) fn is_flat(&self, loss: &dyn Loss) -> bool {
        self.factors[0].is_empty() && loss.as_distance().is_none()
    }

    /// The sum of the second derivatives in each row, and in each column. `curvature` stands in where they are all alike.
    pub(super) fn totals(
        &self,
        loss: &dyn Loss,
        Layout { rows, cols, .. }: Layout<'_>,
        curvature: f64,
    ) -> [Vec<f64>; 2] {
        if let Some((_, Some(weights))) = loss.as_distance() {
            let mut down = vec![0.0; cols];
            let across = weights.chunks_exact(cols).inspect(|row| add_scaled(&mut down, 1.0, row));
            [across.map(|row| sum([row], |[weight]| weight)).collect(), down]
        } else if self.factors[0].is_empty() {
            [vec![curvature * cols as f64; rows], vec![curvature * rows as f64; cols]]
        } else {
            let others = |side: usize| sum([&self.factors[1 - side]], |[factor]| factor);
            [0, 1]
                .map(|side| (side, others(side)))
                .map(|(side, others)| self.factors[side].iter().map(|factor| factor * others).collect())
        }
    }
}
