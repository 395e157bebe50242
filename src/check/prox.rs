use argmin::core::Error;

use super::jacobian::verify_jacobian;
use super::{TOLERANCE, shown, some_indices, verify};
use crate::Memory;
use crate::linalg::random::Random;
use crate::linalg::vector::{largest_magnitude, norm, squared_distance, squared_norm};
use crate::prox::{Prox, is_finite};

/// Checks a prox on arguments of `len` entries, of sizes from 1e-3 to 1e3, at steps from 1e-8 to 1e8.
///
/// It must overwrite its output and return the finite value there, zero for a set. No rival may have a lower
/// objective: the rivals are the answers at other steps and nearby points, and the answer with one entry changed.
/// [`prox_warm`](Prox::prox_warm) and [`prox_by_entry`](Prox::prox_by_entry) are held to the same. A
/// [`jacobian`](Prox::jacobian) must agree with differences of the prox, away from its kinks. A small `len`, such as 5,
/// is quick and the most searching.
///
/// # Errors
/// If one of these fails, or the prox does.
pub fn prox(prox: &(impl Prox + ?Sized), len: usize) -> Result<(), Error> {
    let (mut random, mut directions, mut memory) = (Random::new(0), Random::new(1), Memory::default());
    for step in [1.0, 0.3, 3.0, 0.1, 10.0, 1e-2, 1e2, 1e-4, 1e4, 1e-8, 1e8] {
        for size in [1.0, 3.0, 10.0, 0.3, 0.1, 30.0, 1e2, 1e-2, 1e3, 1e-3].repeat(2) {
            let v: Vec<f64> = random.vector(len).iter().map(|v| size * v).collect();
            let (mut cold, mut warm) = (vec![f64::NAN; len], vec![f64::NAN; len]);
            let returned = [prox.prox(&v, step, &mut cold)?, prox.prox_warm(&v, step, &mut warm, &mut memory)?];
            let rivals = rivals(prox, &v, step, &cold, &mut random);
            verify_answer(prox, "the prox", (&v, step), (&cold, returned[0]), &rivals)?;
            verify_answer(prox, "the warm prox", (&v, step), (&warm, returned[1]), &rivals)?;
            let mut by_entry = vec![f64::NAN; len];
            if let Some(returned) = prox.prox_by_entry(&v, &vec![step; len], &mut by_entry)? {
                verify_answer(prox, "the prox by entry", (&v, step), (&by_entry, returned), &rivals)?;
            }
            verify_jacobian(prox, (&v, step), &cold, &directions.vector(len))?;
        }
    }
    Ok(())
}

/// Points to compare with the answer `u`, and their values. Those where the prox or the value fails are left out.
fn rivals(prox: &(impl Prox + ?Sized), v: &[f64], step: f64, u: &[f64], random: &mut Random) -> Vec<(Vec<f64>, f64)> {
    let mut points = vec![u.to_vec(), v.to_vec(), vec![0.0; v.len()]];
    let size = largest_magnitude(v);
    let other_steps = [1e-3, 0.1, 0.5, 0.9, 1.1, 2.0, 10.0].map(|factor| (factor * step, 0.0));
    let other_points = [1.0, 1.0, 0.3, 0.3, 0.1, 0.01].map(|spread| (step, spread * size));
    for (step, spread) in other_steps.into_iter().chain(other_points) {
        let near: Vec<f64> = v.iter().map(|v| v + spread * random.signed()).collect();
        let mut answer = vec![f64::NAN; v.len()];
        points.extend(prox.prox(&near, step, &mut answer).map(|_| answer));
    }
    for entry in some_indices(v.len(), 5, random) {
        let (from, to) = (u[entry], v[entry]);
        for changed in [0.0, to, 0.5 * to, 0.5 * (from + to), 0.99 * from, 1.01 * from] {
            let mut point = u.to_vec();
            point[entry] = changed;
            points.push(point);
        }
    }
    let valued = |point: Vec<f64>| prox.value(&point).ok().map(|value| (point, value));
    points.into_iter().filter(|point| is_finite(point)).filter_map(valued).collect()
}

fn verify_answer(
    prox: &(impl Prox + ?Sized),
    name: &str,
    (v, step): (&[f64], f64),
    (u, returned): (&[f64], f64),
    rivals: &[(Vec<f64>, f64)],
) -> Result<(), Error> {
    let call = format!("{name} of {} at step {step:e}", shown(v));
    verify!(is_finite(u), "{call} does not overwrite every entry of its output with a finite number");
    let value = prox.value(u)?;
    verify!(value.is_finite(), "{call} is {}, where the value is {value}: does it allow for rounding?", shown(u));
    verify!(value == 0.0 || !prox.is_set(), "{call} has the value {value:e}, but that of a set must be 0");
    // A value near zero may be all rounding, which is in proportion to the values around it.
    let typical = rivals.iter().map(|rival| rival.1.abs()).filter(|value| value.is_finite()).fold(0.0, f64::max);
    verify!(
        (returned - value).abs() <= TOLERANCE * (value.abs() + 0.1 * typical),
        "{call} returns {returned:e}, but the value at its output is {value:e}"
    );
    let objective = 0.5 * squared_distance(u, v) + step * value;
    let distance = squared_distance(u, v).sqrt();
    let slack = TOLERANCE * (objective.abs() + 0.1 * distance * norm(v) + TOLERANCE * squared_norm(v));
    for (point, value) in rivals {
        let lower = 0.5 * squared_distance(point, v) + step * value;
        verify!(
            lower.is_nan() || lower >= objective - slack,
            "{call} is not a global minimiser: it is {} with objective {objective:e}, but {} has {lower:e}",
            shown(u),
            shown(point)
        );
    }
    Ok(())
}
