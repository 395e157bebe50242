//! Problems in which one unit does not serve: offsets beside an intercept, and bounds that stand for zero or infinity.
//!
//! Each is an exact change of variables of an ordinary problem, or has the same solution, so that one gives the optimum.

use fastrand::Rng;
use sdcam::argmin::core::{CostFunction, Error, Executor, Gradient};
use sdcam::loss::{
    Differentiable, Huber, LeastSquares, LogDeterminant, Logistic, SparseQuadratic, SquaredDistance, Zero,
};
use sdcam::ndarray::{Array1, Array2};
use sdcam::operator::{Dense, Difference, Identity, Kronecker};
use sdcam::prox::{Blocks, Bounds, Cardinality, Entrywise, L1, L2Ball, Mcp, Prox, Rank, Translated};
use sdcam::solver::Acceleration;
use sdcam::{Composite, Report, Sdcam, Status};

use super::plain::Bare;
use super::support::{gaussian_matrix, gaussians};

type Matrix = Array2<f64>;

/// Enough for every run that is meant to converge.
const ITERATIONS: u64 = 3000;

fn report<L: Differentiable>(problem: Composite<L>, start: L::Variable) -> Report {
    let executor = Executor::new(problem, Sdcam::new());
    executor.configure(|state| state.param(start).max_iters(ITERATIONS)).run().unwrap().state.report()
}

/// Ones, and then random columns.
fn design(rng: &mut Rng, cols: usize) -> Matrix {
    let mut design = gaussian_matrix(rng, (3 * cols, cols));
    design.column_mut(0).fill(1.0);
    design
}

fn moved(design: &Matrix, offset: f64) -> Matrix {
    let mut moved = design.clone();
    moved.column_mut(1).mapv_inplace(|entry| entry + offset);
    moved
}

fn is_optimal(found: &Report, plain: &Report) -> bool {
    assert_eq!(plain.status, Status::Converged, "{plain}");
    (found.objective - plain.objective).abs() <= 1e-6 * plain.objective.abs()
}

/// Every run converges on the objective of the first.
#[track_caller]
fn assert_alike(settings: &[f64], run: impl Fn(f64) -> Report) {
    let plain = run(settings[0]);
    for setting in &settings[1..] {
        let found = run(*setting);
        assert!(found.status == Status::Converged && is_optimal(&found, &plain), "at {setting}: {found}, not {plain}");
    }
}

fn beside_intercept(prox: impl Prox + 'static, len: usize) -> Blocks {
    Blocks::new().with_block(1, L1::new(0.0).unwrap()).unwrap().with_block(len - 1, prox).unwrap()
}

#[test]
fn working_sets_are_not_believed_in_a_valley() {
    for seed in 0..3 {
        let mut rng = Rng::with_seed(seed);
        let plain = design(&mut rng, 20);
        let truth = Array1::from_shape_fn(20, |j| f64::from(j < 4));
        let target = (plain.dot(&truth) + Array1::from(gaussians(&mut rng, 60))).to_vec();
        let map = |offset: f64| Dense::new(moved(&plain, offset)).unwrap();
        let squares = |offset: f64| Composite::from_loss(LeastSquares::new(map(offset), target.clone()).unwrap());
        let (lasso, start) = (|weight| beside_intercept(L1::new(weight).unwrap(), 20), || vec![0.0; 20]);
        assert_alike(&[0.0, 1e4, 1e7, 1e8], |offset| report(squares(offset).with_prox(lasso(20.0)), start()));
        assert_alike(&[0.0, 1e4, 1e7], |offset| {
            report(squares(offset).with_prox(beside_intercept(Mcp::new(20.0, 0.05).unwrap(), 20)), start())
        });
        let labels: Vec<f64> = target.iter().map(|value| value.signum()).collect();
        assert_alike(&[0.0, 1e8], |offset| {
            let loss = Logistic::new(map(offset), labels.clone()).unwrap();
            report(Composite::from_loss(loss).with_prox(lasso(2.0)), start())
        });
    }
}

#[test]
fn kinks_that_stop_the_steps_do_not_hide_a_valley() {
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let plain = design(&mut rng, 40);
        let signal =
            plain.dot(&Array1::from_shape_fn(40, |j| f64::from(j < 6))) + Array1::from(gaussians(&mut rng, 120));
        let run = |offset: f64| {
            let mut design = moved(&plain, offset);
            [2, 7].into_iter().for_each(|col| design.column_mut(col).mapv_inplace(|entry| entry + offset));
            let loss = Huber::new(Dense::new(design).unwrap(), signal.to_vec(), 0.5).unwrap();
            report(Composite::from_loss(loss).with_prox(beside_intercept(L1::new(8.0).unwrap(), 40)), vec![0.0; 40])
        };
        let found = run(1e7);
        assert!(found.status != Status::Converged || is_optimal(&found, &run(0.0)), "seed {seed}: {found}");
    }
}

#[test]
fn the_best_subset_is_the_same_at_any_level() {
    let mut rng = Rng::with_seed(0);
    let mut plain = gaussian_matrix(&mut rng, (100, 400));
    plain.column_mut(0).fill(1.0);
    let truth = Array1::from_shape_fn(400, |j| if j < 6 { 1.0 - 0.1 * j as f64 } else { 0.0 });
    let signal = plain.dot(&truth) + 0.5 * Array1::from(gaussians(&mut rng, 100));
    assert_alike(&[0.0, 1e7, 1e8], |level| {
        let loss = LeastSquares::new(Dense::new(plain.clone()).unwrap(), (&signal + level).to_vec()).unwrap();
        report(Composite::from_loss(loss).with_prox(Cardinality::new(6)), vec![0.0; 400])
    });
}

/// With no loss, only the penalties can give gradient steps their unit. The least of `Σ |x − b| + ½|x|` is `½ Σ |b|`.
#[test]
fn gradient_steps_see_penalties_in_any_units() {
    for unit in [1e-9, 1.0, 1e9] {
        let misses = Translated::new(L1::new(1.0 / unit).unwrap(), vec![3.0 * unit, -5.0 * unit]).unwrap();
        let problem = Composite::from_loss(Zero::new()).with_prox(L1::new(0.5 / unit).unwrap());
        let solver = Sdcam::new().with_acceleration(Acceleration::FirstOrder);
        let (_, found) = super::solve(problem.with_term(misses, Identity::new(2)), solver, vec![0.0; 2]);
        let is_right = (found.objective - 4.0).abs() < 1e-5 && found.lower_bound.is_none_or(|bound| bound <= 4.0);
        assert!(found.status == Status::Converged && is_right, "in units of {unit}: {found}");
    }
}

/// `Σ √(1 + (Ax − b)²)`, as a user would give it.
struct Soft(Matrix, Array1<f64>);

impl CostFunction for Soft {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, x: &Array1<f64>) -> Result<f64, Error> {
        Ok((self.0.dot(x) - &self.1).iter().map(|miss| miss.hypot(1.0)).sum())
    }
}

impl Gradient for Soft {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, x: &Array1<f64>) -> Result<Array1<f64>, Error> {
        let mut gradient = Array1::zeros(x.len());
        for (row, miss) in self.0.rows().into_iter().zip(self.0.dot(x) - &self.1) {
            gradient.scaled_add(miss / miss.hypot(1.0), &row);
        }
        Ok(gradient)
    }
}

/// The Hessian of so many unknowns is not probed, and the valley holds only a small part of the objective.
#[test]
fn a_loss_known_by_its_gradients_alone_is_followed_down_a_valley() {
    let mut rng = Rng::with_seed(0);
    let plain = design(&mut rng, 510);
    let target = 0.05 * &plain.column(1) + Array1::from(gaussians(&mut rng, 1530));
    assert_alike(&[0.0, 1e4, 1e8], |offset| {
        report(Composite::new(Soft(moved(&plain, offset), target.clone())), Array1::zeros(510))
    });
}

/// A design, and the targets of a fit of rank 2 in which the second column counts for this much.
fn regression(dim: (usize, usize), weight: f64) -> (Matrix, Matrix) {
    let mut rng = Rng::with_seed(0);
    let (plain, mut truth) =
        (design(&mut rng, dim.0), gaussian_matrix(&mut rng, (dim.0, 2)).dot(&gaussian_matrix(&mut rng, (2, dim.1))));
    truth.row_mut(1).mapv_inplace(|entry| weight * entry);
    let target = plain.dot(&truth) + gaussian_matrix(&mut rng, (3 * dim.0, dim.1));
    (plain, target)
}

/// The larger takes the descent on the factors, and the smaller the general method.
#[test]
fn a_limit_on_the_rank_is_solved_under_any_offset() {
    for (dim, weight, offsets) in
        [((36, 30), 1.0, [0.0, 200.0, 1e7]), ((36, 30), 0.05, [0.0, 1e5, 1e8]), ((8, 6), 1.0, [0.0, 1e7, 1e8])]
    {
        let (plain, target) = regression(dim, weight);
        let map = |offset: f64| Kronecker::left(Dense::new(moved(&plain, offset)).unwrap(), dim.1);
        assert_alike(&offsets, |offset| {
            let loss = LeastSquares::new(map(offset), target.clone()).unwrap();
            report(Composite::from_loss(loss).with_prox(Rank::new(2, dim).with_cap(1e12).unwrap()), Matrix::zeros(dim))
        });
        assert_alike(&offsets, |offset| {
            let loss = Huber::new(map(offset), target.clone(), 1.5).unwrap();
            report(Composite::from_loss(loss).with_prox(Rank::new(2, dim)), Matrix::zeros(dim))
        });
    }
}

#[test]
fn a_rank_beside_another_part_claims_nothing_that_it_has_not_found() {
    let (dim, (plain, target)) = ((8, 6), regression((8, 6), 1.0));
    let run = |offset: f64| {
        let loss =
            LeastSquares::new(Kronecker::left(Dense::new(moved(&plain, offset)).unwrap(), dim.1), target.clone());
        let problem = Composite::from_loss(loss.unwrap()).with_prox(Rank::new(2, dim));
        report(problem.with_term(Bounds::new(-1e13, 1e13).unwrap(), Identity::new(48)), Matrix::zeros(dim))
    };
    for offset in [1e5, 1e7, 1e9] {
        let found = run(offset);
        assert!(found.status != Status::Converged || is_optimal(&found, &run(0.0)), "at {offset}: {found}");
    }
}

/// Past a weight of 1e8 the heavy cells are met to all the digits that the objective shows.
#[test]
fn weights_that_pin_a_few_cells_do_not_hide_the_others() {
    let (mut rng, dim) = (Rng::with_seed(0), (36, 30));
    let truth = gaussian_matrix(&mut rng, (dim.0, 2)).dot(&gaussian_matrix(&mut rng, (2, dim.1)));
    let pinned = truth.mapv(|_| f64::from(rng.f64() < 0.02));
    let target = &truth + (1.0 - &pinned) * gaussian_matrix(&mut rng, dim);
    assert_alike(&[1e9, 1e12, 1e16], |weight| {
        let loss = SquaredDistance::new(target.clone()).unwrap().with_weights(1.0 + weight * &pinned).unwrap();
        report(Composite::from_loss(loss).with_prox(Rank::new(2, dim)), Matrix::zeros(dim))
    });
}

#[test]
fn a_far_start_sets_no_scale() {
    let mut rng = Rng::with_seed(0);
    let (uses, prices) = (gaussian_matrix(&mut rng, (40, 20)).mapv(f64::abs), gaussians(&mut rng, 20));
    assert_alike(&[0.0, 1e9, 1e12, 1e15], |far| {
        let problem =
            Composite::from_loss(SparseQuadratic::linear(prices.clone()).unwrap()).with_prox(Bounds::orthant());
        let limits = Bounds::new(f64::NEG_INFINITY, 2.0).unwrap();
        report(problem.with_term(limits, Dense::new(uses.clone()).unwrap()), vec![far; 20])
    });
}

#[test]
fn bounds_that_stand_for_infinity_or_for_zero_set_no_scale() {
    let mut rng = Rng::with_seed(0);
    let (map, target) = (gaussian_matrix(&mut rng, (40, 20)), Array1::from(gaussians(&mut rng, 40)));
    let rising = |lower: f64, upper: f64| {
        let problem = Composite::new(Soft(map.clone(), target.clone()));
        report(problem.with_term(Bounds::new(lower, upper).unwrap(), Difference::new(20)), Array1::zeros(20))
    };
    assert_alike(&[f64::INFINITY, 1e8, 1e12, 1e15, 1e18], |upper| rising(0.0, upper));
    assert_alike(&[0.0, 1e-12, 1e-24, -1e-24, 1e-100], |lower| rising(lower, f64::INFINITY));
}

/// Far from its data a Huber loss is linear, and differences of its gradient are zero or rounding.
#[test]
fn a_plain_loss_that_is_saturated_at_the_start_is_not_taken_for_its_probes() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let (map, noise) = (gaussian_matrix(&mut rng, (80, 16)) / 4.0, Array1::from(gaussians(&mut rng, 80)));
        let rows = gaussian_matrix(&mut rng, (9, 16));
        assert_alike(&[0.0, 500.0, 2e3, 1e4, 1e6], |level| {
            let centre = Array1::from_elem(16, level);
            let loss = Huber::new(Dense::new(map.clone()).unwrap(), (map.dot(&centre) + &noise).to_vec(), 1.0).unwrap();
            let near = Translated::new(L2Ball::new(0.5).unwrap(), rows.dot(&centre).to_vec()).unwrap();
            report(Composite::new(loss).with_term(near, Dense::new(rows.clone()).unwrap()), vec![0.0; 16])
        });
    }
}

/// The prox of the penalty can move a point that is nearly right out of the domain of the loss.
#[test]
fn a_plain_graphical_lasso_in_mixed_units_stays_in_its_domain() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let mut samples = gaussian_matrix(&mut rng, (30, 6));
        samples.columns_mut().into_iter().zip(-3..).for_each(|(mut column, power)| column *= 6.0_f64.powi(power));
        let covariance = samples.t().dot(&samples) / 30.0;
        let start = Matrix::from_diag(&covariance.diag().mapv(f64::recip));
        let weights = (0..36).map(|cell| if cell % 7 == 0 { 0.0 } else { 0.05 }).collect::<Vec<_>>();
        let penalty = || Entrywise::new(L1::new(1.0).unwrap()).with_weights(weights.clone()).unwrap();
        let loss = || LogDeterminant::new(covariance.clone()).unwrap();
        let declared = report(Composite::from_loss(loss()).with_prox(penalty()), start.clone());
        let found = report(Composite::new(loss()).with_prox(Bare(penalty())), start);
        assert_ne!(found.status, Status::NumericalFailure, "seed {seed}: {found}");
        assert!(
            found.status != Status::Converged || is_optimal(&found, &declared),
            "seed {seed}: {found}, not {declared}"
        );
    }
}

/// Such bounds tell no size, and a linear loss has no other.
#[test]
fn a_programme_whose_bounds_are_huge_and_bind_is_measured_at_their_size() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let map = gaussian_matrix(&mut rng, (200, 40));
        let costs = map.t().dot(&Array1::from(gaussians(&mut rng, 200)));
        let [plain, found] = [1.0, 1e14].map(|bound| {
            let problem = Composite::from_loss(SparseQuadratic::linear((&costs / bound).to_vec()).unwrap());
            report(
                problem.with_term(Bounds::new(-bound, 2.0 * bound).unwrap(), Dense::new(map.clone()).unwrap()),
                vec![0.0; 40],
            )
        });
        assert!(found.status != Status::Converged || is_optimal(&found, &plain), "seed {seed}: {found}, not {plain}");
    }
}
