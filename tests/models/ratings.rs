//! Completion on the factors: ridges, offsets, predictions and graded spectra.

use fastrand::Rng;
use sdcam::loss::Loss;
use sdcam::model::{Completion, FactoredCompletion, FittedFactors, Method, singular_values};
use sdcam::ndarray::{Array2, Axis, array};

use crate::support::{distance, gaussian, gaussian_matrix};
use crate::{refused, solved};

type Matrix = Array2<f64>;

const NAN: f64 = f64::NAN;

fn fit(model: &FactoredCompletion) -> (FittedFactors, f64) {
    let (variable, report) = solved(model.setup());
    (model.fitted(&variable).unwrap(), report.objective)
}

/// A matrix whose singular values are about 1, `ratio`, `ratio²`, … times the first.
fn graded(rng: &mut Rng, (rows, cols): (usize, usize), rank: usize, ratio: f64) -> Matrix {
    let scales = Matrix::from_shape_fn((1, rank), |(_, k)| ratio.powi(k as i32));
    (gaussian_matrix(rng, (rows, rank)) * scales).dot(&gaussian_matrix(rng, (rank, cols)))
}

fn sampled(rng: &mut Rng, truth: &Matrix, share: f64, noise: f64) -> Matrix {
    truth.mapv(|cell| if rng.f64() < share { cell + noise * gaussian(rng) } else { NAN })
}

fn residual(seen: &Matrix, x: &Matrix) -> Matrix {
    (seen - x).mapv(|miss| if miss.is_nan() { 0.0 } else { miss })
}

#[test]
fn a_graded_spectrum_is_recovered_in_any_shape_and_units() {
    for (seed, dim, unit) in [(0, (120, 120), 1.0), (1, (200, 70), 1e-20), (2, (70, 200), 1e20), (3, (100, 90), 1.0)] {
        let mut rng = Rng::with_seed(seed);
        let truth = unit * graded(&mut rng, dim, 4, 0.1);
        let (seen, allowed) = (sampled(&mut rng, &truth, 0.25, 0.0), 1e-7 * truth.pow2().sum().sqrt());
        let factored = fit(&FactoredCompletion::from_matrix(&seen, 4).unwrap()).0.to_matrix().unwrap();
        let whole = solved(Completion::new(seen, 4).unwrap().setup(Method::Auto)).0;
        assert!(distance(&factored, &truth) < allowed && distance(&whole, &truth) < allowed, "seed {seed}");
    }
}

/// With rank to spare the problem is convex, and the residual over the ridge is a subgradient of the nuclear norm.
#[test]
fn a_ridge_gives_the_optimum_of_the_nuclear_norm() {
    for (seed, offset_ridge) in [(0, None), (1, Some(0.0)), (2, Some(3.0))] {
        let (mut rng, ridge) = (Rng::with_seed(seed), 4.0);
        let truth = graded(&mut rng, (40, 30), 3, 0.7) + 2.0;
        let seen = sampled(&mut rng, &truth, 0.5, 0.3);
        let model = FactoredCompletion::from_matrix(&seen, 12).unwrap().with_ridge(ridge).unwrap();
        let model = model.with_offsets(offset_ridge.is_some()).with_offset_ridge(offset_ridge.unwrap_or(0.0)).unwrap();
        let (fitted, objective) = fit(&model);
        let ((left, right), (_, across, down)) = (fitted.factors(), fitted.offsets());
        let (low, misses) = (left.dot(&right.t()), residual(&seen, &fitted.to_matrix().unwrap()));
        let nuclear: f64 = singular_values(&low).unwrap().iter().sum();
        assert!(singular_values(&misses).unwrap()[0] < ridge * (1.0 + 1e-4), "seed {seed}");
        assert!(((&misses * &low).sum() / (ridge * nuclear) - 1.0).abs() < 1e-4, "seed {seed}");

        let shrinkage = offset_ridge.unwrap_or(0.0);
        let offsets = 0.5 * shrinkage * (across.pow2().sum() + down.pow2().sum());
        assert!((objective / (0.5 * misses.pow2().sum() + ridge * nuclear + offsets) - 1.0).abs() < 1e-9);
        if offset_ridge.is_some() {
            assert!(distance(&misses.sum_axis(Axis(1)), &(shrinkage * across)) < 1e-2, "seed {seed}");
            assert!(distance(&misses.sum_axis(Axis(0)), &(shrinkage * down)) < 1e-2, "seed {seed}");
        }
    }
}

#[test]
fn a_chosen_ridge_predicts_about_as_well_as_the_best_on_a_grid() {
    for seed in 0..3 {
        let mut rng = Rng::with_seed(seed);
        let offsets = gaussian_matrix(&mut rng, (150, 1)) + gaussian_matrix(&mut rng, (1, 100)) + 3.0;
        let truth = 0.7 * graded(&mut rng, (150, 100), 3, 0.7) + offsets;
        let model =
            FactoredCompletion::from_matrix(&sampled(&mut rng, &truth, 0.2, 0.7), 6).unwrap().with_offsets(true);
        let error = |model: FactoredCompletion| distance(&fit(&model).0.to_matrix().unwrap(), &truth);
        let grid = [1.0, 2.0, 4.0, 8.0, 16.0].map(|ridge| error(model.clone().with_ridge(ridge).unwrap()));
        let (best, chosen) = (grid.into_iter().fold(f64::INFINITY, f64::min), error(model.with_chosen_ridge()));
        assert!(chosen < 1.05 * best && best < 0.8 * grid[0], "seed {seed}: {chosen} against {grid:?}");
    }
}

#[test]
fn offsets_answer_for_lines_that_were_never_seen() {
    // Rows add −1, 0 and 1 to a mean of 5, and columns −2 and 2. The last row has no cell.
    let cells = [(0, 0, 2.0), (0, 1, 6.0), (1, 0, 3.0), (1, 1, 7.0), (2, 0, 4.0), (2, 1, 8.0)];
    let model = FactoredCompletion::new((4, 2), &cells, 1).unwrap().with_offsets(true).with_ridge(1.0).unwrap();
    let (fitted, _) = fit(&model);
    let asked = [(Some(2), Some(0), 4.0), (Some(3), Some(1), 7.0), (None, Some(0), 3.0), (Some(0), None, 4.0)];
    for (row, column, value) in asked.into_iter().chain([(None, None, 5.0)]) {
        assert!((fitted.predict(row, column).unwrap() - value).abs() < 1e-6, "{row:?}, {column:?}");
    }
    refused(fitted.predict(Some(4), None), "outside");
    refused(model.fitted(&[0.0]), "the variable");
}

#[test]
fn the_loss_on_the_factors_has_its_gradient() {
    let mut rng = Rng::with_seed(0);
    let seen = sampled(&mut rng, &Matrix::ones((6, 5)), 0.7, 1.0);
    let plain = FactoredCompletion::from_matrix(&seen, 2).unwrap();
    for model in [plain.clone().with_ridge(0.5).unwrap(), plain.with_offsets(true).with_chosen_ridge()] {
        let (setup, len) = (model.setup().unwrap(), solved(model.setup()).0.len());
        let (loss, x, mut gradient) = (setup.problem.loss(), crate::support::gaussians(&mut rng, len), vec![0.0; len]);
        loss.gradient_into(&x, &mut gradient).unwrap();
        for (at, slope) in gradient.iter().enumerate() {
            let moved = |by: f64| loss.value(&[&x[..at], &[x[at] + by], &x[at + 1..]].concat()).unwrap();
            assert!(((moved(1e-5) - moved(-1e-5)) / 2e-5 - slope).abs() < 1e-6, "entry {at}");
        }
    }
}

#[test]
fn coverage_counts_groups_and_freedom() {
    let apart = array![[1.0, 2.0, NAN, NAN], [2.0, 4.0, NAN, NAN], [NAN, NAN, -9.0, NAN]];
    let coverage = Completion::new(apart, 1).unwrap().coverage();
    assert_eq!((coverage.groups, coverage.cells, coverage.parameters, coverage.largest), (2, 5, 5, 9.0));
    assert!(coverage.unseen_columns == [3] && !coverage.is_unconstrained);
    let one_gap = array![[1.0, 2.0, 3.0], [2.0, 1.0, 0.0], [0.0, 5.0, NAN]];
    let unconstrained =
        [1, 2, 3].map(|rank| Completion::new(one_gap.clone(), rank).unwrap().coverage().is_unconstrained);
    assert_eq!(unconstrained, [false, false, true]);
}

#[test]
fn degenerate_tables_give_finite_fits() {
    let tables: [(_, &[_]); 5] = [
        ((1, 1), &[(0, 0, 3.0)]),
        ((3, 3), &[(1, 1, 0.0), (0, 2, 0.0)]),
        ((1, 4), &[(0, 0, 1.0), (0, 3, 2.0)]),
        ((2, 2), &[(0, 0, 4.0), (0, 1, 4.0), (1, 0, 4.0)]),
        ((2, 2), &[(0, 0, 1.0), (0, 0, 3.0), (1, 1, NAN)]),
    ];
    for ((dim, cells), has_offsets) in tables.into_iter().flat_map(|table| [(table, false), (table, true)]) {
        let model = FactoredCompletion::new(dim, cells, 5).unwrap().with_offsets(has_offsets);
        for model in [model.clone(), model.clone().with_ridge(0.1).unwrap(), model.with_chosen_ridge()] {
            let x = fit(&model).0.to_matrix().unwrap();
            assert!(x.iter().all(|cell| cell.abs() < 5.0), "{cells:?}, {has_offsets}: {x}");
        }
    }
}

#[test]
fn bad_cells_are_refused() {
    refused(FactoredCompletion::new((2, 2), &[(2, 0, 1.0)], 1), "outside");
    refused(FactoredCompletion::new((2, 2), &[(0, 0, NAN)], 1), "no cell");
    refused(FactoredCompletion::new((2, 2), &[(0, 0, f64::INFINITY)], 1), "infinite");
    refused(FactoredCompletion::new((2, 2), &[(0, 0, 1.0)], 0), "rank");
    refused(FactoredCompletion::new((2, 2), &[(0, 0, 1.0)], 1).unwrap().with_ridge(-1.0), "ridge");
}
