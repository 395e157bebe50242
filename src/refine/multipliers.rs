//! Multipliers that several searches find in the same way.

use argmin::core::Error;

use crate::Shape;
use crate::linalg::vector::{scale, update};
use crate::loss::Loss;
use crate::problem::{Block, Objective};

/// Only a constraint on the spectrum asks for a matrix.
pub(super) fn is_spectral(block: Block<'_>) -> bool {
    block.map.is_none() && matches!(block.prox.shape(), Some(Shape::Matrix(..)))
}

/// For a matrix under one constraint on its spectrum and one on its entries, either of which may be the term. `of_entries`
/// is given the loss's gradient, and writes the multipliers of the latter.
pub(super) fn of_matrix(
    problem: &Objective<'_>,
    x: &[f64],
    out: &mut [Vec<f64>],
    of_entries: impl FnOnce(&[f64], &mut [f64]),
) -> Result<bool, Error> {
    let mut gradient = vec![0.0; x.len()];
    problem.gradient_into(x, &mut gradient)?;
    if let (Some(block), [entries]) = (problem.smoothable().next(), &mut *out) {
        if block.map.is_none() && !is_spectral(block) {
            of_entries(&gradient, entries);
            return Ok(true);
        }
    }
    let mut entries = vec![0.0; x.len()];
    of_entries(&gradient, &mut entries);
    for (block, out) in problem.smoothable().zip(out) {
        if is_spectral(block) {
            update(out, [&gradient, &entries], |_, [gradient, entries]| -gradient - entries);
        } else if block.map.is_none() {
            out.copy_from_slice(&entries);
        } else {
            // An entry of a symmetric matrix may be picked twice, or stand for its mirror image too.
            let (Some(picks), side) = (block.picks(), x.len().isqrt()) else { return Ok(false) };
            let mirror = |index: usize| if side * side == x.len() { index % side * side + index / side } else { index };
            let mut takers = vec![0_u32; x.len()];
            picks.iter().for_each(|index| takers[*index] += 1);
            let share = |index: usize| 2.0 / f64::from(takers[index] + takers[mirror(index)]);
            out.iter_mut().zip(&picks).for_each(|(out, index)| *out = share(*index) * entries[*index]);
        }
    }
    Ok(true)
}

/// A term that picks entries, with no other prox beside it, takes the whole of the loss's slope on them.
pub(super) fn of_only_term(problem: &Objective<'_>, x: &[f64], out: &mut [Vec<f64>]) -> Result<bool, Error> {
    let ([term], [y]) = (problem.terms(), out) else { return Ok(false) };
    let mut gradient = vec![0.0; x.len()];
    problem.gradient_into(x, &mut gradient)?;
    scale(&mut gradient, -1.0);
    term.map.apply_into(&gradient, y).map(|()| true)
}

/// Those of a first term whose rows each begin at a later entry than the one before. Substitution solves `Aᵀy = −∇f`.
pub(super) fn of_differences(problem: &Objective<'_>, x: &[f64], out: &mut [Vec<f64>]) -> Result<bool, Error> {
    let ([term, ..], [y, ..]) = (problem.terms(), out) else { return Ok(false) };
    let (mut left, mut row) = (vec![0.0; x.len()], Vec::new());
    problem.gradient_into(x, &mut left)?;
    if let Some([first, rest @ ..]) = term.map.stencil().filter(|stencil| stencil.first() != Some(&0.0)) {
        let factor = -1.0 / first;
        for (index, y) in y.iter_mut().enumerate() {
            *y = factor * left[index];
            left[index + 1..].iter_mut().zip(rest).for_each(|(left, entry)| *left += *y * entry);
        }
        return Ok(true);
    }
    for (index, y) in y.iter_mut().enumerate() {
        row.clear();
        term.map.row(index, &mut row);
        let Some(&(first, entry)) = row.iter().min_by_key(|entry| entry.0) else { return Ok(false) };
        *y = -left[first] / entry;
        row.iter().for_each(|&(at, entry)| left[at] += *y * entry);
    }
    Ok(true)
}

/// Those of a limit on nonzeros whose zeros take the whole gradient, as they do in a line that is zero throughout.
pub(super) fn of_zeros(x: &[f64], gradient: &[f64], out: &mut [f64]) {
    update(out, [x, gradient], |_, [x, gradient]| if x == 0.0 { -gradient } else { 0.0 });
}
