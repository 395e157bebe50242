//! The Jacobian of a prox against differences.

use argmin::core::Error;

use super::{shown, verify};
use crate::linalg::vector::{dot, largest_magnitude, norm, squared_distance};
use crate::prox::{Prox, ProxJacobian, is_finite};

/// The reaches of a difference, as fractions of the point. The first outlasts the rounding of `f32`, and the others
/// resolve a prox with fine detail.
const REACHES: [f64; 3] = [1e-3, 1e-5, 1e-7];

/// How far a product with the Jacobian may be from a difference, as a fraction of the direction.
const ALLOWED: f64 = 2e-3;

/// Checks the Jacobian, if there is one, along `direction` at the point `v` that the prox maps to `u`.
pub(super) fn verify_jacobian(
    prox: &(impl Prox + ?Sized),
    (v, step): (&[f64], f64),
    u: &[f64],
    direction: &[f64],
) -> Result<(), Error> {
    let (mut jacobian, mut claimed) = (ProxJacobian::new(v.len()), vec![f64::NAN; v.len()]);
    if !prox.jacobian(v, u, step, &mut jacobian)? {
        return Ok(());
    }
    jacobian.apply(direction, &mut claimed)?;
    let (call, allowed) = (format!("the Jacobian at {} and step {step:e}", shown(v)), ALLOWED * norm(direction));
    verify!(is_finite(&claimed), "{call} does not overwrite every entry of a product with a finite number");
    verify!(norm(&claimed) <= norm(direction) + allowed, "{call} has an eigenvalue above 1, which must be given as 1");

    let difference = |reach: f64| {
        let reach = reach * largest_magnitude(v).max(largest_magnitude(u));
        let moved: Vec<f64> = v.iter().zip(direction).map(|(v, d)| v + reach * d).collect();
        let mut out = vec![f64::NAN; v.len()];
        prox.prox(&moved, step, &mut out)?;
        Ok::<Vec<f64>, Error>(out.iter().zip(u).map(|(moved, u)| (moved - u) / reach).collect())
    };
    let found = difference(REACHES[0])?;
    let is_smooth = squared_distance(&found, &difference(-REACHES[0])?).sqrt() <= allowed;
    let mut agrees = !is_smooth;
    for reach in REACHES {
        let excess: Vec<f64> =
            difference(reach)?.iter().zip(&claimed).map(|(found, claimed)| found - claimed).collect();
        // A nonconvex prox may outrun its Jacobian, but only forwards, and in directions where that is 1.
        let mut followed = vec![0.0; v.len()];
        if prox.is_convex() != Some(true) && dot(&excess, direction) > 0.0 {
            jacobian.apply(&excess, &mut followed)?;
        }
        agrees |= squared_distance(&excess, &followed).sqrt() <= allowed;
    }
    verify!(
        agrees,
        "{call} takes {} to {}, but the prox moves by {}",
        shown(direction),
        shown(&claimed),
        shown(&found)
    );
    Ok(())
}
