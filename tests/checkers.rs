//! Each checker passes right code, in `f64` and `f32`, and names a planted mistake.

use sdcam::argmin::core::{ArgminFloat, CostFunction, Gradient, Operator};
use sdcam::operator::{Adjoint, Difference, FromOperator, LinearMap};
use sdcam::prox::{FromFn, L1, Prox, Scad};
use sdcam::{Error, Memory, Shape, check};

#[track_caller]
fn assert_says(result: Result<(), Error>, words: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

/// `Σ term(xᵢ)`, with a claimed derivative that is given the entry's index.
struct Sum<F>(fn(F) -> F, fn(usize, F) -> F);

impl<F: ArgminFloat> CostFunction for Sum<F> {
    type Param = Vec<F>;
    type Output = F;

    fn cost(&self, x: &Vec<F>) -> Result<F, Error> {
        Ok(x.iter().fold(F::zero(), |total, x| total + self.0(*x)))
    }
}

impl<F: ArgminFloat> Gradient for Sum<F> {
    type Param = Vec<F>;
    type Gradient = Vec<F>;

    fn gradient(&self, x: &Vec<F>) -> Result<Vec<F>, Error> {
        Ok(x.iter().enumerate().map(|(i, x)| self.1(i, *x)).collect())
    }
}

macro_rules! gradient_tests {
    ($name:ident, $float:ty) => {
        #[test]
        fn $name() {
            let right: [Sum<$float>; 5] = [
                Sum(|x| x.powi(4), |_, x| 4.0 * x.powi(3)),
                Sum(|x| 1e6 + x * x, |_, x| 2.0 * x),
                Sum(|x| x.sin(), |_, x| x.cos()),
                Sum(|x| x * x.ln(), |_, x| 1.0 + x.ln()),
                Sum(|x| (1.0 + x * x).sqrt() - 1.0, |_, x| x / (1.0 + x * x).sqrt()),
            ];
            for (index, loss) in right.iter().enumerate() {
                for (len, size) in [(0, 1.0), (1, 1e-6), (5, 1e-2), (5, 1.0), (5, 100.0), (300, 1.0)] {
                    let x: Vec<$float> = (0..len).map(|i| size * (0.3 + 0.17 * (i % 11) as $float)).collect();
                    check::gradient(loss, &x).unwrap_or_else(|why| panic!("loss {index}, {len} of size {size}: {why}"));
                }
            }
            check::gradient(&right[0], &vec![0.0; 3]).unwrap();

            let x: Vec<$float> = vec![0.5, -1.0, 2.0, 0.7];
            assert_says(check::gradient(&Sum::<$float>(|x| x * x, |_, x| x), &x), "entry 0 of the gradient");
            let one_off = Sum::<$float>(|x| x.sin(), |i, x| x.cos() * if i == 2 { 1.02 } else { 1.0 });
            assert_says(check::gradient(&one_off, &x), "entry 2 of the gradient");
            assert_says(check::gradient(&Sum::<$float>(|x| x * x, |_, _| 0.0), &x), "entry 0 of the gradient");
            assert_says(check::gradient(&right[3], &x), "the cost is NaN");
        }
    };
}

gradient_tests!(gradients_in_f64, f64);
gradient_tests!(gradients_in_f32, f32);

#[test]
fn one_wrong_entry_among_many() {
    let loss = Sum::<f64>(|x| x * x, |i, x| if i == 1234 { x } else { 2.0 * x });
    assert_says(check::gradient(&loss, &vec![1.0; 5000]), "the cost has");
}

#[derive(Clone, Copy, PartialEq)]
enum Mistake {
    None,
    Boundary,
    Accumulates,
    Offset,
    Stencil,
    Row,
    RepeatedColumn,
    Bound,
}

/// First differences of 1000 entries, with one mistake.
struct Planted(Mistake);

impl LinearMap for Planted {
    fn input_shape(&self) -> Shape {
        Shape::Vector(1000)
    }
    fn output_shape(&self) -> Shape {
        Shape::Vector(999)
    }
    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        for (out, pair) in out.iter_mut().zip(x.windows(2)) {
            *out = pair[1] - pair[0]
                + match self.0 {
                    Mistake::Accumulates => *out,
                    Mistake::Offset => 0.01,
                    _ => 0.0,
                };
        }
        Ok(())
    }
    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        Difference::new(1000).adjoint_into(y, out)?;
        out[999] *= f64::from(self.0 != Mistake::Boundary);
        Ok(())
    }
    fn norm_bound(&self) -> Option<f64> {
        Some(if self.0 == Mistake::Bound { 1.9 } else { 2.0 })
    }
    fn stencil(&self) -> Option<&[f64]> {
        Some(if self.0 == Mistake::Stencil { &[1.0, -1.0] } else { &[-1.0, 1.0] })
    }
    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        match self.0 {
            Mistake::Row if index == 998 => entries.push((index, -1.0)),
            Mistake::RepeatedColumn => entries.extend([(index, -0.5), (index + 1, 1.0), (index, -0.5)]),
            _ => entries.extend([(index, -1.0), (index + 1, 1.0)]),
        }
        true
    }
}

#[test]
fn linear_maps() {
    check::adjoint(&Planted(Mistake::None)).unwrap();
    assert_says(check::adjoint(&Planted(Mistake::Boundary)), "the adjoint is wrong");
    assert_says(check::adjoint(&Planted(Mistake::Offset)), "not linear");
    assert_says(check::adjoint(&Planted(Mistake::Accumulates)), "does not overwrite");
    assert_says(check::adjoint(&Planted(Mistake::Stencil)), "the stencil gives");
    assert_says(check::adjoint(&Planted(Mistake::Row)), "for output 998");
    assert_says(check::adjoint(&Planted(Mistake::RepeatedColumn)), "twice");
    assert_says(check::adjoint(&Planted(Mistake::Bound)), "the norm bound is 1.9");
}

struct RunningSum;

fn running(x: impl Iterator<Item = f32>) -> Vec<f32> {
    x.scan(0.0, |total, x| {
        *total += x;
        Some(*total)
    })
    .collect()
}

impl Operator for RunningSum {
    type Param = Vec<f32>;
    type Output = Vec<f32>;

    fn apply(&self, x: &Vec<f32>) -> Result<Vec<f32>, Error> {
        Ok(running(x.iter().copied()))
    }
}

impl Adjoint for RunningSum {
    fn adjoint(&self, y: &Vec<f32>) -> Result<Vec<f32>, Error> {
        Ok(running(y.iter().rev().copied()).into_iter().rev().collect())
    }
}

#[test]
fn a_long_operator_in_f32() {
    check::adjoint(&FromOperator::new(RunningSum, &vec![0.0; 20_000]).unwrap()).unwrap();
}

fn entrywise(penalty: impl Prox + 'static, rule: fn(f64, f64) -> f64) -> FromFn {
    FromFn::new(
        move |x| penalty.value(x).unwrap(),
        move |v, step, out| out.iter_mut().zip(v).for_each(|(u, v)| *u = rule(v.abs(), step).copysign(*v)),
    )
}

#[test]
fn textbook_scad_fails_at_a_large_step() {
    let textbook = |v: f64, step: f64| match v {
        v if v <= 1.0 + step => (v - step).max(0.0),
        v if v <= 3.7 => (2.7 * v - 3.7 * step) / (2.7 - step),
        v => v,
    };
    let scad = Scad::new(1.0, 3.7).unwrap();
    check::prox(&scad, 5).unwrap();
    assert_says(check::prox(&entrywise(scad, textbook), 5), "not a global minimiser");
}

#[test]
fn soft_thresholds() {
    let l1 = L1::new(1.0).unwrap();
    check::prox(&entrywise(l1, |v, step| f64::from((v as f32 - step as f32).max(0.0))), 5).unwrap();
    assert_says(check::prox(&entrywise(l1, |v, _| (v - 1.0).max(0.0)), 5), "not a global minimiser");
    assert_says(check::prox(&entrywise(l1, |v, step| (v - 0.95 * step).max(0.0)), 5), "not a global minimiser");
    assert_says(check::prox(&FromFn::new(|_| 0.0, |_, _, _| ()), 5), "does not overwrite");
}

#[test]
fn projections() {
    let norm = |x: &[f64]| x.iter().map(|x| x * x).sum::<f64>().sqrt();
    let ball = |slack: f64, round: fn(f64) -> f64| {
        let project =
            move |v: &[f64], out: &mut [f64]| out.iter_mut().zip(v).for_each(|(u, x)| *u = round(x / norm(v).max(1.0)));
        FromFn::set(move |x| norm(x) <= 1.0 + slack, project)
    };
    check::prox(&ball(1e-6, |x| f64::from(x as f32)), 5).unwrap();
    assert_says(check::prox(&ball(0.0, |x| x), 5), "rounding");

    // Rescaling reaches the l1 ball, but not its nearest point.
    let mass = |x: &[f64]| x.iter().map(|x| x.abs()).sum::<f64>();
    let rescale = move |v: &[f64], out: &mut [f64]| out.iter_mut().zip(v).for_each(|(u, x)| *u = x / mass(v).max(1.0));
    assert_says(check::prox(&FromFn::set(move |x| mass(x) <= 1.0 + 1e-9, rescale), 5), "not a global minimiser");
}

/// The l1 norm, whose warm prox returns the value at its input.
struct StaleValue(L1);

impl Prox for StaleValue {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.0.value(x)
    }
    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.0.prox(v, step, out)
    }
    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], _: &mut Memory) -> Result<f64, Error> {
        self.prox(v, step, out).and_then(|_| self.value(v))
    }
}

#[test]
fn a_wrong_value_from_the_warm_prox() {
    assert_says(check::prox(&StaleValue(L1::new(1.0).unwrap()), 5), "but the value at its output");
}

/// A prox whose diagonal Jacobian is given by a rule on the size of each entry and the step.
struct Sloped<T>(T, fn(f64, f64) -> f64);

impl<T: Prox> Prox for Sloped<T> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.0.value(x)
    }
    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.0.prox(v, step, out)
    }
    fn jacobian(&self, v: &[f64], _: &[f64], step: f64, out: &mut sdcam::prox::ProxJacobian) -> Result<bool, Error> {
        out.diagonal().iter_mut().zip(v).for_each(|(slope, v)| *slope = self.1(v.abs(), step));
        Ok(true)
    }
}

#[test]
fn jacobians() {
    let (l1, soft) = (L1::new(1.0).unwrap(), |v, step| f64::from(v > step));
    let single = entrywise(l1, |v, step| f64::from((v as f32 - step as f32).max(0.0)));
    check::prox(&Sloped(single, soft), 5).unwrap();
    assert_says(check::prox(&Sloped(l1, |_, _| 1.0), 5), "but the prox moves by");
    assert_says(check::prox(&Sloped(l1, |v, step| 0.9 * f64::from(v > step)), 5), "but the prox moves by");
    assert_says(check::prox(&Sloped(l1, |v, step| 1.5 * f64::from(v > step)), 5), "above 1");
}
