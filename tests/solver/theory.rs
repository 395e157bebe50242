//! The paper's statements, checked on `½‖x − b‖² + w1‖x‖₁ + w2‖Dx‖₀` with formulas written anew.

use sdcam::argmin::core::{CostFunction, Error, Gradient, Operator};
use sdcam::loss::{Quadratic, SquaredDistance};
use sdcam::ndarray::Array2;
use sdcam::operator::{Adjoint, Difference, Identity};
use sdcam::prox::{FiniteSet, L0, L1};
use sdcam::solver::{Acceleration, FirstTrial, LineSearch, Schedule, StageEnd, StoppingRule};
use sdcam::{Composite, DcProblem, NpgMajor, Sdcam, Status};

use crate::plain::Steps;
use crate::support::{distance, gaussians};
use crate::trace::{Step, trace};

const LEN: usize = 24;
const VALUES: f64 = 0.2;
const JUMPS: f64 = 0.5;
const ACCELERATIONS: [Acceleration; 3] = [Acceleration::None, Acceleration::FirstOrder, Acceleration::Newton];

#[derive(Clone)]
struct Instance(Vec<f64>);

impl Instance {
    fn new(seed: u64) -> Self {
        let noise = gaussians(&mut fastrand::Rng::with_seed(seed), LEN);
        Self(noise.iter().enumerate().map(|(i, noise)| [0.0, 3.0, -2.0][i / 8] + 0.4 * noise).collect())
    }

    fn problem(&self) -> Composite<SquaredDistance<Vec<f64>>> {
        Composite::from_loss(SquaredDistance::new(self.0.clone()).unwrap())
            .with_prox(L1::new(VALUES).unwrap())
            .with_term(L0::new(JUMPS).unwrap(), Difference::new(LEN))
    }

    /// `f + P0`.
    fn base(&self, x: &[f64]) -> f64 {
        0.5 * distance(x, &self.0).powi(2) + VALUES * x.iter().map(|x| x.abs()).sum::<f64>()
    }

    /// `F_λ`. The envelope of l0 is a truncated parabola.
    fn smoothed(&self, x: &[f64], level: f64) -> f64 {
        self.base(x) + differences(x).iter().map(|d| JUMPS.min(d * d / (2.0 * level))).sum::<f64>()
    }

    /// `∇f + Dᵀ(Dx − ζ)/λ`.
    fn direction(&self, x: &[f64], level: f64) -> Vec<f64> {
        let pulls = differences(x).iter().map(|d| if d * d > 2.0 * level * JUMPS { 0.0 } else { d / level }).collect();
        Steps.adjoint(&pulls).unwrap().iter().zip(x).zip(&self.0).map(|((pull, x), b)| pull + x - b).collect()
    }
}

fn differences(x: &[f64]) -> Vec<f64> {
    Steps.apply(&x.to_vec()).unwrap()
}

/// The paper's `h = f + ‖Dx‖²/2λ`.
struct Smooth(Instance, f64);

impl CostFunction for Smooth {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(0.5 * distance(x, &self.0.0).powi(2) + differences(x).iter().map(|d| d * d / (2.0 * self.1)).sum::<f64>())
    }
}

impl Gradient for Smooth {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let pulls = Steps.adjoint(&differences(x))?;
        Ok(pulls.iter().zip(x).zip(&self.0.0).map(|((pull, x), b)| pull / self.1 + x - b).collect())
    }
}

/// The paper's `D_λ,P(Dx) = sup_y ⟨Dx, y⟩/λ − ‖y‖²/2λ − P(y)`, which each `yᵢ` attains at 0 or at `(Dx)ᵢ`.
struct Conjugate(f64);

impl CostFunction for Conjugate {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(differences(x).iter().map(|d| (d * d / (2.0 * self.0) - JUMPS).max(0.0)).sum())
    }
}

impl Gradient for Conjugate {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let slope = |d: &f64| if d * d > 2.0 * self.0 * JUMPS { d / self.0 } else { 0.0 };
        Steps.adjoint(&differences(x).iter().map(slope).collect())
    }
}

/// Algorithm 1 as it is stated, for four stages.
fn stated(acceleration: Acceleration) -> Sdcam {
    let solver = Sdcam::paper().with_stopping_rule(StoppingRule::Condition).with_acceleration(acceleration);
    solver.with_tolerance(Schedule::new(1e-2, 0.3).unwrap()).with_stages(4).unwrap().with_stage_steps(200_000).unwrap()
}

/// The steps of each stage, each with the point that it began at.
fn stages<'a>(steps: &'a [Step], start: &'a [f64]) -> impl Iterator<Item = (&'a [f64], &'a [Step])> {
    steps
        .split_inclusive(Step::ends_stage)
        .scan(start, |from, stage| Some((std::mem::replace(from, &stage[stage.len() - 1].x), stage)))
}

#[test]
fn the_envelope_is_a_difference_of_convex_functions() {
    let instance = Instance::new(0);
    let (steps, _) = trace(instance.problem(), Sdcam::paper(), &instance.0, 2000);
    assert!(steps.iter().any(|step| step.number("lambda") < 2e-3));
    for step in &steps {
        let (level, cost) = (step.number("lambda"), step.number("smoothed_cost"));
        let kept = VALUES * step.x.iter().map(|x| x.abs()).sum::<f64>();
        let convex = Smooth(instance.clone(), level).cost(&step.x).unwrap() + kept;
        assert!((convex - Conjugate(level).cost(&step.x).unwrap() - cost).abs() < 1e-13 * convex);
        assert!((instance.smoothed(&step.x, level) - cost).abs() < 1e-13 * cost);
    }
}

#[test]
fn a_stage_is_npg_major_on_that_difference() {
    let instance = Instance::new(1);
    let split = DcProblem::new(Smooth(instance.clone(), 0.1))
        .with_prox(L1::new(VALUES).unwrap())
        .with_subtracted(Conjugate(0.1));
    let (theirs, _) = trace(split, NpgMajor::new(), &[1.0; LEN], 25);
    let (ours, _) = trace(instance.problem(), Sdcam::paper(), &[1.0; LEN], 25);
    assert_eq!((ours.len(), theirs.len()), (25, 25));
    assert!(ours.iter().zip(&theirs).all(|(ours, theirs)| distance(&ours.x, &theirs.x) < 1e-9));
}

#[test]
fn every_step_meets_the_descent_inequality() {
    for (seed, acceleration) in (0..9).zip(ACCELERATIONS.into_iter().cycle()) {
        let (instance, search) = (Instance::new(seed), LineSearch::new().with_decrease(0.5).unwrap());
        let (steps, _) = trace(instance.problem(), stated(acceleration).with_line_search(search), &[1.0; LEN], 5000);
        // Accelerated steps are monotone, and a Newton step may assume next to no curvature.
        let (memory, decrease) = match acceleration {
            Acceleration::None => (4, 0.5),
            Acceleration::FirstOrder => (0, 0.5),
            _ => (0, 0.0),
        };
        let mut rises = 0;
        for (from, stage) in stages(&steps, &[1.0; LEN]) {
            let level = stage[0].number("lambda");
            let points: Vec<&[f64]> = [from].into_iter().chain(stage.iter().map(|step| step.x.as_slice())).collect();
            let costs: Vec<f64> = points.iter().map(|x| instance.smoothed(x, level)).collect();
            for t in 1..points.len() {
                let worst = costs[(t - 1).saturating_sub(memory)..t].iter().copied().fold(0.0, f64::max);
                assert!(costs[t] <= worst - 0.5 * decrease * distance(points[t], points[t - 1]).powi(2) + 1e-12);
                rises += usize::from(costs[t] > costs[t - 1] + 1e-12);
            }
        }
        assert_eq!(rises > 0, memory > 0, "{acceleration:?}");
    }
}

#[test]
fn backtracking_keeps_the_bound_of_proposition_1() {
    let (instance, level) = (Instance::new(2), 1e-3);
    // Any L from L_h + c up is accepted.
    let enough = 1.0 + 4.0 / level + 1e-4;
    for (growth, least, most) in [(2.0, 1e-8, 1e8), (1.1, 1e-3, 1e-3), (10.0, 1.0, 50.0)] {
        let search = LineSearch::new().with_growth(growth).unwrap().with_curvature_bounds(least, most).unwrap();
        let split = DcProblem::new(Smooth(instance.clone(), level)).with_subtracted(Conjugate(level));
        let start: Vec<f64> = instance.0.iter().map(|b| 1e-2 * b).collect();
        let (steps, _) = trace(split, NpgMajor::new().with_line_search(search), &start, 200);
        let bound = ((enough / least).ln() / f64::ln(growth)).ceil();
        assert!(steps.iter().any(|step| step.number("backtracks") > 0.0));
        for step in steps {
            let (backtracks, curvature) = (step.number("backtracks"), 1.0 / step.number("step_size"));
            assert!(backtracks <= bound && (backtracks == 0.0 || curvature < growth * enough));
            let first = curvature / f64::powf(growth, backtracks);
            assert!((least * (1.0 - 1e-9)..=most * (1.0 + 1e-9)).contains(&first));
        }
    }
}

#[test]
fn the_first_trial_follows_either_rule() {
    // On h = ½ q x², the secant is q. The second rule halves the last L where that is not positive.
    let cases = [
        (FirstTrial::BarzilaiBorwein, 3.0, 3.0),
        (FirstTrial::BarzilaiBorweinOrHalve, 3.0, 3.0),
        (FirstTrial::BarzilaiBorwein, -3.0, 1e-8),
        (FirstTrial::BarzilaiBorweinOrHalve, -3.0, 4.0),
    ];
    for (rule, bend, expected) in cases {
        let problem = DcProblem::from_loss(Quadratic::new(Array2::from_elem((1, 1), bend), vec![0.0]).unwrap());
        let search = LineSearch::new().with_initial_curvature(8.0).unwrap().with_first_trial(rule);
        let (steps, _) = trace(problem, NpgMajor::new().with_line_search(search), &[1.0], 2);
        assert_eq!(steps[0].number("step_size"), 0.125);
        assert!((steps[1].number("step_size") * expected - 1.0).abs() < 1e-12, "{rule:?} on {bend}");
    }
}

#[test]
fn step_1_restarts_at_a_better_feasible_point() {
    // From 10 the first stage settles near the level 8, where F_λ is far above its value at the level 0.
    let problem = || {
        Composite::from_loss(SquaredDistance::new(vec![1.0]).unwrap())
            .with_term(FiniteSet::new(vec![0.0, 8.0]).unwrap(), Identity::new(1))
    };
    let solver = Sdcam::paper().with_line_search(LineSearch::new().with_curvature_bounds(20.0, 1e12).unwrap());
    let (x, report) = crate::solve(problem(), solver.clone(), vec![10.0]);
    assert!(distance(&x, &[8.0]) < 1e-6 && report.stages.iter().all(|stage| !stage.restarted));

    let (steps, report) = trace(problem().with_feasible(vec![0.0]), solver, &[10.0], u64::MAX);
    assert!(report.stages[1].restarted && (report.objective - 0.5).abs() < 1e-6);
    // Theorem 2's argument: F_λ stays below F(x_feas), so the squared gap is at most 2λ·F(x_feas).
    assert!(steps.iter().all(|step| step.x[0].powi(2) <= step.number("lambda")));
}

#[test]
fn each_stage_ends_on_the_three_part_condition() {
    for (seed, acceleration) in (0..9).zip(ACCELERATIONS.into_iter().cycle()) {
        let instance = Instance::new(seed);
        let (steps, report) = trace(instance.problem(), stated(acceleration), &[1.0; LEN], u64::MAX);
        assert_eq!((report.status, report.stages.len()), (Status::Converged, 5));
        for (t, (from, stage)) in stages(&steps, &[1.0; LEN]).enumerate() {
            let (end, tolerance) = (&stage[stage.len() - 1], 1e-2 * 0.3f64.powi(t as i32));
            let (level, length) = (end.number("lambda"), end.number("step_size"));
            let direction = instance.direction(&end.x, level);
            let soft = |v: f64| (v.abs() - length * VALUES).max(0.0).copysign(v);
            let next: Vec<f64> = end.x.iter().zip(&direction).map(|(x, d)| soft(x - length * d)).collect();
            // The distance from zero to the direction plus the subdifferential of P0 at the next point.
            let miss =
                |(u, d): (&f64, &f64)| if *u == 0.0 { (d.abs() - VALUES).max(0.0) } else { d + VALUES.copysign(*u) };
            let residual = distance(&next.iter().zip(&direction).map(miss).collect::<Vec<_>>(), &[0.0; LEN]);
            assert_eq!(report.stages[t + 1].end, Some(StageEnd::Tolerance), "{acceleration:?}, stage {t}");
            assert!(residual <= tolerance * (1.0 + 1e-6) && distance(&next, &end.x) <= tolerance);
            assert!(instance.smoothed(&end.x, level) <= instance.smoothed(from, level));
        }
    }
}

#[test]
fn each_term_follows_its_own_schedule() {
    let problem = Instance::new(0).problem().with_term(L1::new(0.1).unwrap(), Identity::new(LEN));
    let solver = Sdcam::paper().with_term_smoothing(2, Schedule::new(1.0, 0.5).unwrap().with_floor(0.3).unwrap());
    let (_, report) = crate::solve(problem, solver.with_stages(3).unwrap(), vec![0.0; LEN]);
    let levels: Vec<f64> = report.stages.iter().flat_map(|stage| stage.smoothing.clone()).collect();
    assert_eq!(levels.len(), 6);
    assert!(distance(&levels, &[0.1, 1.0, 0.01, 0.5, 0.001, 0.3]) < 1e-15, "{levels:?}");
}
