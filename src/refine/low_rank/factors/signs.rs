//! Correlation matrices of rank one. Their factor is a vector of signs, which no gradient moves.

use super::held::Held;
use crate::linalg::vector::{add_scaled, dot, update};

/// The most flips for each sign. Each flip gains, so only rounding could reach this.
const MOST_FLIPS: usize = 100;

/// Flips the sign that most lowers the weighted distance from `target`, while one does. With entries of ±1 that
/// distance, and the penalty on the held entries, is a constant minus `Σ couplingᵢⱼ yᵢ yⱼ`.
pub(super) fn flip(signs: &mut [f64], (target, weights): (&[f64], Option<&[f64]>), held: &Held) {
    let (size, mut coupling) = (signs.len(), target.to_vec());
    if let Some(weights) = weights {
        update(&mut coupling, [weights], |target, [weight]| weight * target);
    }
    held.entries().for_each(|(index, value)| coupling[index] += held.stiffness() * value);
    coupling.iter_mut().step_by(size + 1).for_each(|own| *own = 0.0);
    let mut fields: Vec<f64> = coupling.chunks_exact(size).map(|row| dot(row, signs)).collect();
    for _ in 0..MOST_FLIPS * size {
        let agreement = |i: &usize| signs[*i] * fields[*i];
        let worst = (0..size).min_by(|a, b| agreement(a).total_cmp(&agreement(b)));
        let Some(worst) = worst.filter(|worst| agreement(worst) < 0.0) else { return };
        signs[worst] = -signs[worst];
        add_scaled(&mut fields, 2.0 * signs[worst], &coupling[worst * size..][..size]);
    }
}
