//! Tests for a gradient, a linear map or a prox of your own.
//!
//! Each tries seeded random points, so it gives the same answer every time, and returns an error that says what is
//! wrong. The tolerances admit arithmetic in `f32`. Passing is evidence, not proof.
//!
//! ```
//! use sdcam::{check, prox::FromFn};
//!
//! // The threshold of l0 is √(2·step), not the step.
//! let wrong = FromFn::new(
//!     |x| x.iter().filter(|x| **x != 0.0).count() as f64,
//!     |v, step, out| out.iter_mut().zip(v).for_each(|(u, v)| *u = if v.abs() > step { *v } else { 0.0 }),
//! );
//! assert!(check::prox(&wrong, 4).unwrap_err().to_string().contains("not a global minimiser"));
//! ```

use argmin::core::{ArgminError, Error};

use crate::linalg::random::Random;
use crate::linalg::vector::{dot, largest_magnitude, norm, squared_distance, squared_norm, sum};
use crate::loss::Differentiable;
use crate::operator::{LinearMap, power_iteration};
use crate::prox::{Prox, is_finite};
use crate::variable::sealed::Entries;
use crate::variable::widen;
use crate::{Memory, Variable};

/// Returns a violated condition, formatted as by `format!`, unless the condition holds.
macro_rules! verify {
    ($holds:expr, $($text:tt)+) => {{
        let holds: bool = $holds;
        if !holds {
            return Err(violated(format!($($text)+)));
        }
    }};
}

fn violated(text: String) -> Error {
    ArgminError::ConditionViolated { text }.into()
}

/// The relative error that a map or a prox may have: that of a long computation in `f32`.
const TOLERANCE: f64 = 1e-5;

/// Compares the gradient at `x` with central differences of the cost, along some axes and some random directions.
///
/// Choose an `x` where the loss is smooth and the gradient is not zero. Points nearby where the cost fails or is not
/// finite are passed over.
///
/// # Errors
/// If the two disagree, the gradient has another shape than `x`, or either fails or is not finite at `x`.
pub fn gradient<L: Differentiable>(loss: &L, x: &L::Variable) -> Result<(), Error> {
    let (cost, gradient) = (widen(loss.cost(x)?), loss.gradient(x)?);
    verify!(cost.is_finite(), "the cost is {cost} at the point to be checked");
    verify!(gradient.extent() == x.extent(), "the gradient is {}, but the point is {}", gradient.extent(), x.extent());
    let (gradient, entries) = (gradient.entries(), x.entries());
    verify!(is_finite(&gradient), "the gradient is not finite at the point to be checked");

    let mut random = Random::new(0);
    for entry in some_indices(entries.len(), 32, &mut random) {
        let mut axis = vec![0.0; entries.len()];
        axis[entry] = 1.0;
        if let Some(found) = other_slope(loss, x, cost, &gradient, &axis) {
            let claimed = gradient[entry];
            return Err(violated(format!(
                "entry {entry} of the gradient is {claimed:e}, but the cost has slope {found:e}"
            )));
        }
    }
    for _ in 0..4 {
        let direction = random.vector(entries.len());
        if let Some(found) = other_slope(loss, x, cost, &gradient, &direction) {
            let claimed = dot(&gradient, &direction);
            return Err(violated(format!(
                "along a random direction the gradient gives slope {claimed:e}, but the cost has {found:e}"
            )));
        }
    }
    Ok(())
}

/// The slope of the cost along `direction`, if it is not the gradient's.
fn other_slope<L: Differentiable>(
    loss: &L,
    x: &L::Variable,
    cost: f64,
    gradient: &[f64],
    direction: &[f64],
) -> Option<f64> {
    let (epsilon, entries) = (<L::Variable as Entries>::EPSILON, x.entries());
    let allowed = 4.0 * epsilon.sqrt() * sum([gradient, direction], |[g, d]| (g * d).abs());
    let rounding = epsilon * (cost.abs() + sum([gradient, &entries], |[g, x]| (g * x).abs()));
    let size = largest_magnitude(&entries);
    let (longest, shortest) = (size.max(1.0), 16.0 * epsilon * if size > 0.0 { size } else { 1.0 });

    // The right step is not known, so try them all, and believe the one that agrees best with its neighbours.
    let (mut trials, mut grain) = (Vec::new(), f64::INFINITY);
    for step in std::iter::successors(Some(longest / 7.3), |step| Some(step / 4.0)).take_while(|step| *step > shortest)
    {
        let [ahead, behind] = [step, -step].map(|step| moved(x, step, direction));
        let (Ok(high), Ok(low)) = (loss.cost(&ahead), loss.cost(&behind)) else { continue };
        let predicted = sum([gradient, &ahead.entries(), &behind.entries()], |[g, ahead, behind]| g * (ahead - behind));
        let (high, low) = (widen(high), widen(low));
        grain = grain.min(lowest_bit(high)).min(lowest_bit(low));
        let noise = (rounding + if grain.is_finite() { grain } else { 0.0 }) / step;
        let gap = (high - low - predicted) / (2.0 * step);
        if gap.abs() <= allowed && noise <= allowed {
            return None;
        } else if gap.is_finite() {
            trials.push((gap, noise));
        }
    }
    let estimates = trials.windows(3).map(|near| {
        let (gap, noise) = near[1];
        (gap, (near[0].0 - gap).abs() + (near[2].0 - gap).abs() + noise)
    });
    let (gap, doubt) = estimates.min_by(|a, b| a.1.total_cmp(&b.1))?;
    (gap.abs() > allowed + 4.0 * doubt).then(|| dot(gradient, direction) + gap)
}

/// The worth of the lowest bit that is set, or infinity if none counts. A cost that is a difference of large numbers is only
/// as fine as they are, which shows in its trailing zeros.
fn lowest_bit(value: f64) -> f64 {
    if !value.is_normal() {
        return f64::INFINITY;
    }
    let (size, zeros) = (value.abs(), value.to_bits().trailing_zeros().min(f64::MANTISSA_DIGITS - 1));
    (size.next_up() - size) * (1_u64 << zeros) as f64
}

fn moved<P: Variable>(x: &P, step: f64, direction: &[f64]) -> P {
    P::from_entries(x.extent(), x.entries().iter().zip(direction).map(|(x, d)| x + step * d).collect())
}

/// Every index below `len` if there are at most `count`, and otherwise both ends and a random choice.
fn some_indices(len: usize, count: usize, random: &mut Random) -> Vec<usize> {
    if len <= count {
        return (0..len).collect();
    }
    [0, len - 1].into_iter().chain((2..count).map(|_| (random.uniform() * len as f64) as usize)).collect()
}

/// Checks that `⟨Ax, y⟩ = ⟨x, Aᵀy⟩`, that both directions overwrite their output, and that whatever the map offers of
/// [`stencil`](LinearMap::stencil), [`row`](LinearMap::row) and [`norm_bound`](LinearMap::norm_bound) is true of it.
///
/// Wrap an argmin `Operator` in [`FromOperator`](crate::operator::FromOperator) first.
///
/// # Errors
/// If one of these fails, or the map does.
pub fn adjoint(map: &(impl LinearMap + ?Sized)) -> Result<(), Error> {
    let (cols, rows) = (map.input_shape().size(), map.output_shape().size());
    let mut random = Random::new(0);
    for _ in 0..4 {
        let (x, y) = (random.vector(cols), random.vector(rows));
        let (mut image, mut back) = (vec![f64::NAN; rows], vec![f64::NAN; cols]);
        map.apply_into(&x, &mut image)?;
        verify!(is_finite(&image), "the map does not overwrite every entry of its output with a finite number");
        map.adjoint_into(&y, &mut back)?;
        verify!(is_finite(&back), "the adjoint does not overwrite every entry of its output with a finite number");
        let (forward, backward) = (dot(&image, &y), dot(&x, &back));
        verify!(
            (forward - backward).abs() <= TOLERANCE * (norm(&image) + norm(&back)),
            "the adjoint is wrong or the map is not linear: <Ax, y> is {forward:e}, but <x, A'y> is {backward:e}"
        );
        for index in some_indices(rows, 256, &mut random) {
            if let Some(stencil) = map.stencil() {
                verify_row("the stencil", index, (index..).zip(stencil.iter().copied()).collect(), &x, image[index])?;
            }
            let mut entries = vec![(usize::MAX, 0.0)];
            if map.row(index, &mut entries) {
                verify!(entries.first() == Some(&(usize::MAX, 0.0)), "`row` must append to its list, not clear it");
                verify_row("`row`", index, entries.split_off(1), &x, image[index])?;
            }
        }
    }
    if let Some(bound) = map.norm_bound() {
        let reached = power_iteration(map, 1e-4)?;
        verify!(reached <= bound * (1.0 + TOLERANCE), "the norm bound is {bound}, but the norm is at least {reached}");
    }
    Ok(())
}

fn verify_row(name: &str, index: usize, mut entries: Vec<(usize, f64)>, x: &[f64], image: f64) -> Result<(), Error> {
    entries.sort_by_key(|entry| entry.0);
    verify!(entries.is_sorted_by(|a, b| a.0 < b.0), "{name} lists a column of row {index} twice");
    verify!(entries.iter().all(|entry| entry.0 < x.len()), "{name} puts an entry of row {index} past the last column");
    let product: f64 = entries.iter().map(|&(col, value)| value * x[col]).sum();
    verify!(
        (product - image).abs() <= TOLERANCE * entries.iter().map(|entry| entry.1.abs()).sum::<f64>() + 1e-12,
        "{name} gives {product:e} for output {index}, but the map gives {image:e}"
    );
    Ok(())
}

/// Checks a prox on arguments of `len` entries, of sizes from 1e-3 to 1e3, at steps from 1e-8 to 1e8.
///
/// It must overwrite its output and return the finite value there, zero for a set. No rival may have a lower
/// objective: the rivals are the answers at other steps and nearby points, and the answer with one entry changed.
/// [`prox_warm`](Prox::prox_warm) is held to the same. A small `len`, such as 5, is quick and the most searching.
///
/// # Errors
/// If one of these fails, or the prox does.
pub fn prox(prox: &(impl Prox + ?Sized), len: usize) -> Result<(), Error> {
    let (mut random, mut memory) = (Random::new(0), Memory::default());
    for step in [1.0, 0.3, 3.0, 0.1, 10.0, 1e-2, 1e2, 1e-4, 1e4, 1e-8, 1e8] {
        for size in [1.0, 3.0, 10.0, 0.3, 0.1, 30.0, 1e2, 1e-2, 1e3, 1e-3].repeat(2) {
            let v: Vec<f64> = random.vector(len).iter().map(|v| size * v).collect();
            let (mut cold, mut warm) = (vec![f64::NAN; len], vec![f64::NAN; len]);
            let returned = [prox.prox(&v, step, &mut cold)?, prox.prox_warm(&v, step, &mut warm, &mut memory)?];
            let rivals = rivals(prox, &v, step, &cold, &mut random);
            verify_answer(prox, "the prox", (&v, step), (&cold, returned[0]), &rivals)?;
            verify_answer(prox, "the warm prox", (&v, step), (&warm, returned[1]), &rivals)?;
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

/// The first few entries.
fn shown(x: &[f64]) -> String {
    let entries: Vec<String> = x.iter().take(8).map(|x| format!("{x:.5e}")).collect();
    format!("[{}{}]", entries.join(", "), if x.len() > entries.len() { ", ..." } else { "" })
}
