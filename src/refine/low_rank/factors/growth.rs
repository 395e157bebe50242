//! A change of the rank. Columns of zeros are a saddle point, so new ones come from the gradient of the whole matrix.

use argmin::core::Error;

use super::layout::Form;
use super::surface::Surface;
use crate::linalg::dense::{View, add_product, product_of, transposed};
use crate::linalg::factor::Tridiagonal;
use crate::linalg::orthogonal::extend_orthonormal;
use crate::linalg::partial::Subspace;
use crate::linalg::vector::scale;
use crate::refine::low_rank::declared::Weighted;
use crate::refine::low_rank::factorisation::{left_vectors, worth_adding};

/// The directions that are looked for at least. Beyond that the rank may double.
const FIRST_COUNT: usize = 8;

/// A column below this share of the largest may be one that the descent would take long to bring to zero.
const SPARE: f64 = 1e-4;

/// The length of new columns is sought by this factor, at most so often each way. A loss that falls further has no minimum.
const STRIDE: f64 = 4.0;
const LONGER: i32 = 40;
const SHORTER: i32 = 12;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Growth {
    Grown,
    /// No direction gains enough.
    Whole,
    Endless,
}

struct Trial {
    z: Vec<f64>,
    value: f64,
    /// What the length of the new columns is chosen by.
    guide: f64,
}

/// Drops the columns of `z` that are better gone, and adds some if they lower its `value` by `least`. `curvature` is the loss's.
pub(super) fn grow(
    surface: &mut Surface<'_>,
    z: &mut Vec<f64>,
    (mut value, least): (f64, f64),
    curvature: f64,
    is_sought: bool,
) -> Result<Growth, Error> {
    let layout = surface.layout;
    let (dim @ (rows, cols), mut fit) = ((layout.rows, layout.cols), layout.unpack(z));
    let values = fit.balance_factors(dim, 0.0)?;
    // Under a concave penalty the last column may not pay, however large it is.
    let is_concave = layout.penalty.is_some_and(|penalty| penalty.ridge().is_none());
    let large = values.iter().take_while(|value| **value > SPARE * values[0]).count();
    let kept = large.min(fit.rank.saturating_sub(usize::from(is_concave)));
    if kept < fit.rank {
        let mut lean = fit.clone();
        lean.reshape(dim, kept, |_, _, old, new| new.copy_from_slice(&old[..kept]));
        let mut trial = layout.pack(lean.clone());
        let lower = surface.value(&mut trial)?;
        if lower <= value {
            (*z, fit, value) = (trial, lean, lower);
        }
    }

    // What pulls within the span of the factors is for the descent to follow.
    let residual = surface.residual(z)?;
    for (side, lines) in [rows, cols].into_iter().enumerate().filter(|_| fit.rank > 0) {
        let mut basis = Vec::new();
        extend_orthonormal(&mut basis, &mut transposed(&fit.sides[side].0, fit.rank), lines);
        let (count, basis, whole) = (basis.len() / lines, View::new(&basis, lines), View::new(residual, cols));
        let inside = if side == 0 { product_of(basis, whole) } else { product_of(whole, basis.t()) };
        match side {
            0 => add_product(residual, -1.0, basis.t(), View::new(&inside, cols)),
            _ => add_product(residual, -1.0, View::new(&inside, count), basis),
        }
    }
    // A rank that is not given is sought, and must not overshoot the point of giving up.
    let room = (layout.most - fit.rank).div_ceil(if is_sought { 2 } else { 1 });
    let (count, is_product) = (fit.rank.max(FIRST_COUNT).min(room), layout.form == Form::Product);
    let mut found = Subspace::sketch(residual, cols, count, is_product)?;
    if found.values.is_empty() && !is_product {
        // Values just above zero hide from an iteration behind the many just below.
        found = Tridiagonal::new(residual, cols)?.leading(count, 0.0)?;
    }
    let mut excess = worth_adding(&found.values, layout.penalty.and_then(Weighted::ridge).unwrap_or(0.0), count);
    if excess.is_empty() {
        return Ok(Growth::Whole);
    }
    let left = if is_product { left_vectors(residual, cols, &found) } else { found.vectors.clone() };

    scale(&mut excess, 1.0 / curvature);
    let mut at = |count: usize, power: i32| {
        let (mut wider, lengths) =
            (fit.clone(), Vec::from_iter(excess[..count].iter().map(|own| own * STRIDE.powi(power))));
        wider.extend(dim, &lengths, [&left, &found.vectors]);
        let mut trial = layout.pack(wider);
        // A concave penalty hides how far the loss falls.
        let hidden = if is_concave { layout.penalty_at(&trial) - layout.penalty_at(z) } else { 0.0 };
        surface.value(&mut trial).map(|value| Trial { guide: value - hidden, value, z: trial })
    };
    // The strongest direction may pay under such a penalty where the others do not.
    for count in [excess.len(), 1].into_iter().take(1 + usize::from(is_concave && excess.len() > 1)) {
        let mut best = at(count, 0)?;
        let (way, tries) = if best.guide < value { (1, LONGER) } else { (-1, SHORTER) };
        for power in (1..=tries).map(|tried| way * tried) {
            let next = at(count, power)?;
            if best.guide < value && next.guide >= best.guide {
                break;
            } else if power == LONGER {
                return Ok(Growth::Endless);
            }
            best = next;
        }
        if best.value < value - least {
            *z = best.z;
            return Ok(Growth::Grown);
        }
    }
    Ok(Growth::Whole)
}
