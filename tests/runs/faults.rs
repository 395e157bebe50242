//! Runs that are stopped, or whose loss, prox or map fails, at random calls. Each ends on the bits of one left alone.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use sdcam::argmin::core::{CostFunction, Error, Executor, Gradient};
use sdcam::loss::{Huber, LeastSquares, Loss, SquaredDistance};
use sdcam::operator::{Dense, Difference, Identity, LinearMap};
use sdcam::prox::{Bounds, Cardinality, L1, L2Ball, Lp, Prox, ProxJacobian, Rank, Separable};
use sdcam::solver::{Acceleration, Cancellation};
use sdcam::{Composite, Memory, Report, Sdcam, Shape, SolverState, Status};

use crate::support::{gaussian_matrix, gaussians, paper_signal};

const FAULTS: usize = 1000;

/// Counts the calls of all of a problem's parts, and blows at one of them.
#[derive(Default)]
struct Fuse {
    calls: u64,
    blows_at: Option<u64>,
    /// With a handle it stops the run, and without one the call fails.
    handle: Option<Cancellation>,
}

/// A loss, a prox or a map behind a fuse. A `plain` one hides its optional methods.
#[derive(Clone)]
struct Fragile<T> {
    inner: T,
    fuse: Arc<Mutex<Fuse>>,
    plain: bool,
}

impl<T> Fragile<T> {
    fn called(&self) -> Result<&T, Error> {
        let mut fuse = self.fuse.lock().unwrap();
        fuse.calls += 1;
        if fuse.blows_at == Some(fuse.calls) {
            fuse.handle.as_ref().ok_or_else(|| Error::msg("a passing failure"))?.cancel();
        }
        Ok(&self.inner)
    }

    fn shown(&self) -> Option<&T> {
        Some(&self.inner).filter(|_| !self.plain)
    }

    fn around<U>(&self, inner: U) -> Fragile<U> {
        Fragile { inner, fuse: Arc::clone(&self.fuse), plain: self.plain }
    }
}

type FragileLoss = Fragile<Box<dyn Loss>>;

impl CostFunction for FragileLoss {
    type Param = Vec<f64>;
    type Output = f64;
    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Loss::value(self, x)
    }
}

impl Gradient for FragileLoss {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;
    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let mut out = vec![0.0; x.len()];
        self.gradient_into(x, &mut out).map(|()| out)
    }
}

impl Loss for FragileLoss {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.called()?.value(x)
    }
    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        // A call that fails may have written anything.
        out.fill(f64::NAN);
        self.called()?.gradient_into(x, out)
    }
    fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        if self.plain { Ok(false) } else { self.called()?.hessian_product(x, direction, out) }
    }
    fn factored_hessian(&self, x: &[f64], weights: &mut Vec<f64>) -> Result<Option<&dyn LinearMap>, Error> {
        if self.plain { Ok(None) } else { self.called()?.factored_hessian(x, weights) }
    }
    fn as_distance(&self) -> Option<(&[f64], Option<&[f64]>)> {
        self.shown()?.as_distance()
    }
}

impl<T: Prox> Prox for Fragile<T> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.called()?.value(x)
    }
    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        out.fill(f64::NAN);
        self.called()?.prox(v, step, out)
    }
    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        out.fill(f64::NAN);
        self.called()?.prox_warm(v, step, out, memory)
    }
    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        if self.plain { Ok(None) } else { self.called()?.prox_by_entry(v, steps, out) }
    }
    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        if self.plain { Ok(false) } else { self.called()?.jacobian(v, nearest, step, out) }
    }
    fn is_set(&self) -> bool {
        self.inner.is_set()
    }
    fn separable(&self) -> Option<Separable<'_>> {
        self.shown()?.separable()
    }
    fn is_convex(&self) -> Option<bool> {
        self.shown()?.is_convex()
    }
}

impl<T: LinearMap> LinearMap for Fragile<T> {
    fn input_shape(&self) -> Shape {
        self.inner.input_shape()
    }
    fn output_shape(&self) -> Shape {
        self.inner.output_shape()
    }
    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.fill(f64::NAN);
        self.called()?.apply_into(x, out)
    }
    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        out.fill(f64::NAN);
        self.called()?.adjoint_into(y, out)
    }
    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        self.shown().is_some_and(|map| map.row(index, entries))
    }
}

const LEN: usize = 12;
const CASES: usize = 10;

/// Problems and settings that between them go through every part of a run.
fn case(index: usize, on: &Fragile<()>) -> Result<(Composite<FragileLoss>, Sdcam), Error> {
    let mut rng = Rng::with_seed(index as u64);
    let (design, samples) = (Dense::new(gaussian_matrix(&mut rng, (20, LEN)))?, gaussians(&mut rng, 20));
    let fit = |loss: Box<dyn Loss>| Composite::from_loss(on.around(loss));
    let distance = fit(Box::new(SquaredDistance::new(paper_signal(LEN, 0).0)?));
    let squares = fit(Box::new(LeastSquares::new(design.clone(), samples.clone())?));
    let robust = fit(Box::new(Huber::new(design, samples, 0.5)?));
    let (rises, l1, root) = (on.around(Difference::new(LEN)), on.around(L1::new(0.3)?), on.around(Lp::new(0.5, 0.2)?));
    let (few, bounds, new) = (on.around(Cardinality::new(3)), on.around(Bounds::new(-0.2, 0.2)?), Sdcam::new());
    let paper = Sdcam::paper().with_stage_steps(8)?.with_stages(4)?;
    Ok(match index {
        0 => (distance.with_prox(l1).with_term(root, rises).with_feasible(vec![1.0; LEN]), paper),
        1 => (distance.with_prox(l1).with_term(root, rises), new),
        2 => (squares.with_term(root, rises), new),
        3 => (squares.with_prox(bounds).with_term(l1, rises), new),
        4 => (robust.with_prox(l1).with_term(on.around(L2Ball::new(0.3)?), rises), new),
        5 => (squares.with_prox(few), new.with_restarts(1)),
        6 => (robust.with_prox(bounds).with_term(few, rises), new),
        7 => (distance.with_term(on.around(Rank::new(1, (4, 3))), on.around(Identity::new(LEN))), new),
        8 => (
            distance.with_prox(few).with_term(bounds, rises),
            new.with_acceleration(Acceleration::FirstOrder).with_stage_steps(50)?,
        ),
        _ => (squares.with_prox(l1.clone()).with_term(l1, rises), new.with_multiplier_rounds(0).with_refining(false)),
    })
}

type Vector = SolverState<Vec<f64>>;

/// The state after a run with this fuse, and the calls that it made.
fn run(index: usize, plain: bool, state: Vector, fuse: Fuse) -> (Result<Vector, Error>, u64) {
    let state = state.cancellation(fuse.handle.clone().unwrap_or_default());
    let on = Fragile { inner: (), fuse: Arc::new(Mutex::new(fuse)), plain };
    let (problem, solver) = case(index, &on).unwrap();
    let state = Executor::new(problem, solver).configure(|_| state).run().map(|result| result.state);
    (state, on.fuse.lock().unwrap().calls)
}

/// All that a run found, with every float in full. Calls are left out, since a step that is taken back has made some.
fn outcome(state: Vector) -> String {
    let Report { status, objective, violations, stationarity, iterations, mut stages, .. } = state.report();
    stages.iter_mut().for_each(|stage| stage.evaluations = 0);
    let multipliers = format!("{:?}", [state.multipliers(0), state.multipliers(1)]);
    let answer = state.into_best_param();
    format!("{status} {iterations} {objective:?} {answer:?} {violations:?} {stationarity:?} {multipliers} {stages:?}")
}

fn through_a_file(state: &Vector) -> Vector {
    let mut bytes = Vec::new();
    ciborium::into_writer(state, &mut bytes).unwrap();
    ciborium::from_reader(bytes.as_slice()).unwrap()
}

#[test]
fn a_thousand_stops_and_failures_change_no_bit() {
    let (mut rng, mut phases) = (Rng::with_seed(0), BTreeSet::new());
    let fresh = || SolverState::new().param(vec![0.0; LEN]);
    for (index, plain) in (0..CASES).flat_map(|index| [(index, false), (index, true)]) {
        let (straight, calls) = run(index, plain, fresh(), Fuse::default());
        let (expected, mut faults) = (outcome(straight.unwrap()), Vec::new());
        assert!(!expected.starts_with(&Status::NumericalFailure.to_string()), "case {index}: {expected}");
        let mut state = fresh();
        // A run meets about six faults. The last is seen to its end.
        loop {
            let is_done = faults.len() >= FAULTS / (2 * CASES);
            let handle = (rng.u8(..4) == 0).then(Cancellation::new);
            let fuse = Fuse { calls: 0, blows_at: Some(rng.u64(1..=calls / 3)).filter(|_| !is_done), handle };
            // A failure before the first step is an error, and leaves nothing to go on from.
            let Ok(ended) =
                run(index, plain, state, fuse).0.map_err(|why| assert!(why.to_string().contains("passing"), "{why}"))
            else {
                state = fresh();
                continue;
            };
            let report = ended.report();
            if matches!(report.status, Status::Interrupted | Status::NumericalFailure) {
                assert!(
                    !is_done && report.message.as_ref().is_none_or(|why| why.contains("passing")),
                    "case {index}: {report}"
                );
                let phase = report.stages.last().unwrap().phase.to_string();
                faults.push(format!("{} at {} in {phase}", report.status, report.iterations));
                phases.insert(phase);
                state = if rng.bool() { through_a_file(&ended) } else { ended };
                continue;
            }
            let recent = &faults[faults.len().saturating_sub(8)..];
            assert_eq!(outcome(ended), expected, "case {index}, plain: {plain}, after {recent:?}");
            if is_done {
                break;
            }
            state = fresh();
        }
    }
    assert_eq!(Vec::from_iter(phases), ["graduation", "multipliers", "refinement", "stage", "start"]);
}
