//! The factors that a descent begins from.

use argmin::core::Error;

use super::Role;
use super::held::Held;
use super::layout::{Form, Layout};
use crate::linalg::dense::symmetrise;
use crate::linalg::partial::Subspace;
use crate::linalg::random::Random;
use crate::linalg::vector::norm;
use crate::refine::Context;
use crate::refine::low_rank::factorisation::{Factorisation, left_vectors};

/// A correlation's row of this length is rounding, and has no direction.
const ROUNDING: f64 = 1e-6;

/// Those of the solver's point `x`, unless a cold run has better: a distance's target, or under no limit on the rank zero,
/// since any other start only has a rank that is dear.
pub(super) fn factorise(
    (context, role): (&Context<'_>, Role),
    layout: Layout<'_>,
    x: &[f64],
    held: &Held,
    random: &mut Random,
) -> Result<Vec<f64>, Error> {
    let Layout { rows, cols, most, form, .. } = layout;
    let is_whole = |(_, weights): &(_, Option<_>)| weights.is_none() || form == Form::Correlation;
    let target = context.loss().as_distance().filter(|_| role == Role::Alone && !context.is_warm).filter(is_whole);
    let (mut given, mut even) = (target.map_or(x, |(target, _)| target), Vec::new());
    if form != Form::Product {
        even.extend_from_slice(given);
        symmetrise(&mut even, cols);
        let diagonal = even.iter_mut().step_by(cols + 1).enumerate().filter(|_| form == Form::Correlation);
        diagonal.for_each(|(row, own)| *own = layout.length(row).powi(2));
        given = &even;
    }
    let mut fit = Factorisation::default();
    if target.is_some() {
        let leading = Subspace::sketch(given, cols, most, form == Form::Product)?;
        let left = if form == Form::Product { left_vectors(given, cols, &leading) } else { leading.vectors.clone() };
        fit.extend((rows, cols), &leading.values, [&left, &leading.vectors]);
    } else if role != Role::Trial || context.is_warm {
        fit = Factorisation::nearest(given, cols, most, form != Form::Product)?;
    }
    let mut z = layout.pack(fit);
    let rank = layout.rank(&z);
    for (index, row) in z.chunks_exact_mut(rank).enumerate() {
        if form != Form::Correlation && held.is_frozen(index) {
            row.fill(0.0);
        } else if form == Form::Correlation && norm(row) < ROUNDING {
            row.fill_with(|| random.signed());
        }
    }
    layout.retract(&mut z);
    Ok(z)
}
