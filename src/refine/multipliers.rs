//! Multipliers that several searches find in the same way.

use argmin::core::Error;

use crate::Shape;
use crate::linalg::vector::update;
use crate::loss::Loss;
use crate::problem::Objective;

/// For a matrix under one constraint on its spectrum and one on its entries, either of which may be the term. `of_entries`
/// is given the loss's gradient, and writes the multipliers of the latter.
pub(super) fn of_matrix(
    problem: &Objective<'_>,
    x: &[f64],
    out: &mut [Vec<f64>],
    of_entries: impl FnOnce(&[f64], &mut [f64]),
) -> Result<bool, Error> {
    let ([term], [out]) = (problem.terms(), out) else { return Ok(false) };
    if !term.is_identity {
        return Ok(false);
    }
    let mut gradient = vec![0.0; x.len()];
    problem.gradient_into(x, &mut gradient)?;
    of_entries(&gradient, out);
    // Only a constraint on the spectrum asks for a matrix.
    if matches!(term.prox.shape(), Some(Shape::Matrix(..))) {
        update(out, [&gradient], |entries, [gradient]| -gradient - entries);
    }
    Ok(true)
}

/// Those of a limit on nonzeros whose zeros take the whole gradient, as they do in a line that is zero throughout.
pub(super) fn of_zeros(x: &[f64], gradient: &[f64], out: &mut [f64]) {
    update(out, [x, gradient], |_, [x, gradient]| if x == 0.0 { -gradient } else { 0.0 });
}
