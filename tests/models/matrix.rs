use fastrand::Rng;
use sdcam::Status;
use sdcam::loss::Huber;
use sdcam::model::{Completion, Correlation, Keep, Method, Setup, SparseLowRank, singular_values};
use sdcam::ndarray::{Array2, array};
use sdcam::operator::Identity;
use sdcam::prox::{Prox, Semidefinite};

use crate::support::{correlation_bound, decaying_correlation, distance, gaussian, gaussian_matrix, paper_matrix};
use crate::{refused, solved};

type Matrix = Array2<f64>;

const KEEPS: [Keep; 2] = [Keep::Rank, Keep::Entries];
const NAN: f64 = f64::NAN;

/// The distance from the rank, as a fraction of the norm.
fn beyond(x: &Matrix, rank: usize) -> f64 {
    (singular_values(x).unwrap().iter().skip(rank).map(|value| value * value).sum::<f64>() / x.pow2().sum()).sqrt()
}

/// Whether a Cholesky factorisation of `x + slack·I` goes through.
fn is_semidefinite(x: &Matrix, slack: f64) -> bool {
    let mut rest = x + &(slack * Matrix::eye(x.nrows()));
    (0..x.nrows()).all(|k| {
        let column = rest.column(k).to_owned();
        rest.indexed_iter_mut().for_each(|((i, j), entry)| *entry -= column[i] * column[j] / column[k]);
        column[k] > 0.0
    })
}

#[track_caller]
fn assert_correlation(x: &Matrix) {
    assert!(x == x.t() && x.diag().iter().all(|entry| *entry == 1.0) && is_semidefinite(x, 1e-11));
}

fn product(rng: &mut Rng, (rows, cols): (usize, usize), rank: usize) -> Matrix {
    gaussian_matrix(rng, (rows, rank)).dot(&gaussian_matrix(rng, (rank, cols)))
}

#[test]
fn completion_recovers_a_noiseless_matrix_in_any_units() {
    for (seed, unit) in [(0, 1.0), (1, 1e-12), (2, 1e12)] {
        let mut rng = Rng::with_seed(seed);
        let truth = unit * product(&mut rng, (40, 30), 3);
        let seen = truth.mapv(|cell| if rng.bool() { cell } else { NAN });
        for keep in KEEPS {
            let (x, _) = solved(Completion::new(seen.clone(), 3).unwrap().with_keep(keep).setup(Method::Auto));
            assert!(distance(&x, &truth) < 1e-5 * unit, "seed {seed}, {keep:?}");
        }
    }
}

#[test]
fn completion_with_nothing_missing_is_the_truncated_decomposition() {
    for method in [Method::Auto, Method::Paper] {
        let (x, _) = solved(Completion::new(array![[2.0, 1.0], [1.0, 2.0]], 1).unwrap().setup(method));
        assert!(distance(&x, &[1.5; 4]) < 1e-9);
        let capped = Completion::new(array![[2.0, 1.0], [1.0, 2.0]], 1).unwrap().with_cap(1.0).unwrap();
        assert!(distance(&solved(capped.clone().setup(method)).0, &[0.5; 4]) < 1e-6);
        assert!(distance(&solved(capped.with_keep(Keep::Entries).setup(method)).0, &[1.0; 4]) < 1e-5);
    }
}

/// No rank is too high, and a row that was not seen rests on the others.
#[test]
fn completion_takes_a_rank_that_is_too_dear_for_sweeps() {
    let mut rng = Rng::with_seed(0);
    let mut seen = product(&mut rng, (130, 125), 110) + 50.0;
    seen.row_mut(3).fill(NAN);
    let (x, report) = solved(Completion::new(seen.clone(), 111).unwrap().setup(Method::Auto));
    assert!(report.objective < 1e-12 && (x.row(3).mean().unwrap() - 50.0).abs() < 1.0, "{report}");
    let (full, exact) = (product(&mut rng, (4, 3), 3), Array2::from_shape_fn((4, 3), |(i, j)| i == j));
    for keep in KEEPS {
        let model = Completion::new(full.clone(), 5).unwrap().with_exact(&exact).unwrap().with_keep(keep);
        assert!(distance(&solved(model.setup(Method::Auto)).0, &full) < 1e-9);
    }
}

#[test]
fn completion_holds_exact_cells_at_a_stationary_point() {
    let mut rng = Rng::with_seed(0);
    let (truth, exact) = (product(&mut rng, (20, 15), 2), Array2::from_shape_fn((20, 15), |(i, j)| i == j));
    let seen = Array2::from_shape_fn((20, 15), |cell| match exact[cell] {
        true => truth[cell],
        false if rng.f64() < 0.7 => truth[cell] + 0.1 * gaussian(&mut rng),
        false => NAN,
    });
    let planted = 0.5 * (&seen - &truth).iter().filter(|miss| !miss.is_nan()).map(|miss| miss * miss).sum::<f64>();
    for keep in KEEPS {
        let model = Completion::new(seen.clone(), 2).unwrap().with_exact(&exact).unwrap().with_keep(keep);
        let ((x, report), (_, paper)) = (solved(model.clone().setup(Method::Auto)), solved(model.setup(Method::Paper)));
        assert!(x.diag() == truth.diag() && beyond(&x, 2) < 1e-6 && report.objective < planted);
        assert!(report.objective < paper.objective * (1.0 + 1e-4), "{report}, but the paper has {paper}");
        // Rows with no exact cell have no multiplier, so their residual is orthogonal to the row space.
        let residual = (&x - &seen).mapv(|miss| if miss.is_nan() { 0.0 } else { miss });
        assert!(residual.dot(&x.t()).rows().into_iter().skip(15).flatten().all(|overlap| overlap.abs() < 1e-3));
    }
}

#[test]
fn exact_cells_beyond_the_rank_are_infeasible() {
    for (method, keep) in [Method::Auto, Method::Paper].into_iter().flat_map(|method| KEEPS.map(|keep| (method, keep)))
    {
        let model = Completion::new(array![[2.0, 0.0], [0.0, 1.0]], 1).unwrap().with_keep(keep);
        let model = model.with_exact(&Array2::from_elem((2, 2), true)).unwrap();
        let report = model.setup(method).unwrap().solve().unwrap().report();
        assert!(report.status == Status::Infeasible && report.violation > 0.99, "{method:?}, {keep:?}: {report}");
    }
}

#[test]
fn lines_with_nothing_seen_are_named_and_finite() {
    let model = Completion::new(array![[1.0, NAN, 2.0], [NAN, NAN, NAN], [2.0, NAN, 4.0]], 1).unwrap();
    assert_eq!(model.unseen(), (vec![1], vec![1]));
    let (x, report) = solved(model.setup(Method::Auto));
    assert!(x.iter().all(|cell| cell.abs() < 10.0) && report.objective < 1e-12, "{x}");
}

#[test]
fn correlation_gives_highams_example_by_every_route() {
    let matrix = array![[1.0, 1.0, 0.0], [1.0, 1.0, 1.0], [0.0, 1.0, 1.0]];
    // The answer is singular, so its corner is 2a² − 1 for the a beside the diagonal, and then 4a³ − a − 1 = 0.
    let a = (0..50).fold(1.0, |a: f64, _| ((a + 1.0) / 4.0).cbrt());
    for (method, keep) in [Method::Auto, Method::Paper].into_iter().flat_map(|method| KEEPS.map(|keep| (method, keep)))
    {
        let (x, _) = solved(Correlation::new(matrix.clone()).unwrap().with_keep(keep).setup(method));
        assert!(distance(x.row(0), &[1.0, a, 2.0 * a * a - 1.0]) < 1e-4, "{method:?}, {keep:?}: {x}");
        if method == Method::Auto {
            assert_correlation(&x);
        }
    }
}

#[test]
fn a_valid_correlation_matrix_comes_back_exact() {
    for (size, keep) in (1..30).zip(KEEPS.into_iter().cycle()) {
        let (x, _) = solved(Correlation::new(decaying_correlation(size)).unwrap().with_keep(keep).setup(Method::Auto));
        assert_correlation(&x);
        assert!(distance(&x, &decaying_correlation(size)) < 1e-10);
    }
}

#[test]
fn correlation_meets_its_dual_bound() {
    let mut rng = Rng::with_seed(0);
    let noise = gaussian_matrix(&mut rng, (60, 60));
    let rough = decaying_correlation(60) + 0.2 * (&noise + &noise.t());
    for (matrix, rank) in [(decaying_correlation(100), 5), (decaying_correlation(100), 20), (rough, 60)] {
        let (x, report) =
            solved(Correlation::new(matrix.clone()).unwrap().with_rank(rank).unwrap().setup(Method::Auto));
        assert_correlation(&x);
        let gap = 1.0 - correlation_bound(&matrix, &x, rank).unwrap() / report.objective;
        assert!(beyond(&x, rank) < 1e-10 && (-1e-9..1e-6).contains(&gap), "rank {rank}: a gap of {gap}");
    }
}

#[test]
fn correlation_of_rank_one_is_the_best_choice_of_signs() {
    for seed in 0..20 {
        let noise = gaussian_matrix(&mut Rng::with_seed(seed), (8, 8));
        let matrix = (0.3 * (&noise + &noise.t())).mapv(|entry| entry.clamp(-1.0, 1.0));
        let signs = |mask: usize| {
            Array2::from_shape_fn((8, 8), |(i, j)| if (mask >> i ^ mask >> j) & 1 == 0 { 1.0 } else { -1.0 })
        };
        let best = (0..128).map(|mask| distance(&signs(mask), &matrix)).fold(f64::INFINITY, f64::min);
        let (x, _) = solved(Correlation::new(matrix.clone()).unwrap().with_rank(1).unwrap().setup(Method::Auto));
        assert!(distance(&x, &matrix) < best + 1e-9, "seed {seed}");
    }
}

#[test]
fn correlation_heeds_weights_fixed_entries_and_gaps() {
    let matrix = array![[1.0, 0.9, -0.5], [0.9, 1.0, 0.9], [-0.5, 0.9, 1.0]];
    let beside = Array2::from_shape_fn((3, 3), |(i, j)| j == i + 1);
    let model = || Correlation::new(matrix.clone()).unwrap();
    // With both neighbours at 0.9, the corner is at least 2 · 0.9² − 1.
    for keep in KEEPS {
        let (x, _) = solved(model().with_keep(keep).with_fixed(&beside).unwrap().setup(Method::Auto));
        assert_correlation(&x);
        assert!(distance(x.row(0), &[1.0, 0.9, 0.62]) < 1e-7, "{x}");
    }
    let weights = Array2::from_shape_fn((3, 3), |(i, j)| if i.abs_diff(j) == 1 { 1e3 } else { 1.0 });
    assert!((solved(model().with_weights(weights).unwrap().setup(Method::Auto)).0[(0, 2)] - 0.62).abs() < 1e-4);
    let gapped = Correlation::new(matrix.mapv(|entry| if entry < 0.0 { NAN } else { entry })).unwrap();
    assert!(solved(gapped.setup(Method::Auto)).1.objective < 1e-12);

    let impossible = model().with_fixed(&Array2::from_elem((3, 3), true)).unwrap().setup(Method::Auto).unwrap();
    assert_eq!(impossible.solve().unwrap().report().status, Status::Infeasible);
}

/// An estimate with about half of its eigenvalues negative.
fn rough_estimate(rng: &mut Rng, size: usize) -> Matrix {
    let noise = gaussian_matrix(rng, (size, size));
    let mut matrix = (decaying_correlation(size) + 0.2 * (&noise + &noise.t())).mapv(|entry| entry.clamp(-1.0, 1.0));
    matrix.diag_mut().fill(1.0);
    matrix
}

/// The weighted nearest correlation matrix by plain ADMM. An infinite weight fixes an entry.
fn nearest_by_admm(matrix: &Matrix, weights: &Matrix, floor: f64) -> Matrix {
    let (size, apex) = (matrix.nrows(), floor * Matrix::eye(matrix.nrows()));
    let (mut x, mut shift, mut cone) = (matrix.clone(), Matrix::zeros(matrix.dim()), Matrix::zeros(matrix.dim()));
    for _ in 0..3000 {
        let outside = &x + &shift - &apex;
        Semidefinite::new(size).prox(outside.as_slice().unwrap(), 1.0, cone.as_slice_mut().unwrap()).unwrap();
        cone += &apex;
        x = matrix + (&cone - &shift - matrix) / (weights.pow2() + 1.0);
        x.diag_mut().fill(1.0);
        shift += &(&x - &cone);
    }
    x
}

#[test]
fn weights_fixed_entries_and_a_floor_give_the_convex_optimum() {
    for seed in 0..12 {
        let (mut rng, size) = (Rng::with_seed(seed), 12);
        let (mut matrix, floor) = (rough_estimate(&mut rng, size), [0.0, 0.05][seed as usize % 2]);
        // Equal weights, mild ones for Newton's method, and wide ones that it leaves to the factors.
        let (spread, noise) = ([0.0, 0.2, 1.0][seed as usize % 3], gaussian_matrix(&mut rng, (size, size)));
        let weights = (0.5 * spread * (&noise + &noise.t())).exp();
        let fixed = Array2::from_shape_fn((size, size), |(i, j)| seed >= 6 && i != j && i.max(j) < 3);
        matrix.zip_mut_with(&fixed, |entry, fixed| *entry = if *fixed { 0.5 } else { *entry });
        let stiff = Matrix::from_shape_fn((size, size), |at| if fixed[at] { f64::INFINITY } else { weights[at] });
        let model = Correlation::new(matrix.clone()).unwrap().with_weights(weights).unwrap();
        let (x, _) = solved(model.with_fixed(&fixed).unwrap().with_min_eigenvalue(floor).unwrap().setup(Method::Auto));
        assert_correlation(&x);
        let miss = distance(&x, &nearest_by_admm(&matrix, &stiff, floor));
        assert!(is_semidefinite(&x, 1e-11 - floor) && miss < 1e-3, "seed {seed}: {miss}");
    }
}

#[test]
fn a_covariance_keeps_its_variances_and_its_floor() {
    let correlations = rough_estimate(&mut Rng::with_seed(0), 8);
    let units = Matrix::from_shape_fn((8, 8), |(i, j)| ((i + 1) * (j + 1)) as f64);
    let (covariance, plain) =
        (&correlations * &units, solved(Correlation::new(correlations).unwrap().setup(Method::Auto)));
    for floor in [0.0, 0.5] {
        let model = Correlation::of_covariance(covariance.clone()).unwrap().with_min_eigenvalue(floor).unwrap();
        let x = model.to_covariance(solved(model.clone().setup(Method::Auto)).0).unwrap();
        assert!(x.diag() == covariance.diag() && x == x.t() && is_semidefinite(&x, 1e-9 - floor));
        assert!(floor > 0.0 || distance(&(x / &units), &plain.0) < 1e-7);
    }
    refused(Correlation::of_covariance(array![[1.0, 0.0], [0.0, -1.0]]), "variance in row 2");
    let model = || Correlation::new(Matrix::eye(3)).unwrap();
    refused(model().with_min_eigenvalue(1.5), "above the diagonal");
    refused(model().with_min_eigenvalue(0.1).unwrap().with_rank(2).unwrap().setup(Method::Auto), "full rank");
}

#[test]
fn an_early_answer_is_valid_after_any_number_of_steps() {
    let mut rng = Rng::with_seed(0);
    let (estimate, truth) = (rough_estimate(&mut rng, 25), product(&mut rng, (25, 20), 2));
    let exact = Array2::from_shape_fn((25, 20), |(i, j)| i == j);
    let seen = Matrix::from_shape_fn((25, 20), |at| {
        if exact[at] || rng.bool() { truth[at] + 0.1 * gaussian(&mut rng) } else { NAN }
    });
    for (steps, keep) in (1..12).flat_map(|steps| KEEPS.map(|keep| (steps, keep))) {
        let early = |setup: Result<Setup<Matrix>, _>| {
            setup.unwrap().configure(|state| state.max_iters(steps)).solve().unwrap().into_best_param().unwrap()
        };
        for rank in [3, 25] {
            let model = Correlation::new(estimate.clone()).unwrap().with_rank(rank).unwrap();
            let x = early(model.with_keep(keep).setup(Method::Auto));
            assert_correlation(&x);
            assert!(beyond(&x, rank) < 1e-6, "{steps} steps, {keep:?}");
        }
        let x = early(
            Completion::new(seen.clone(), 2).unwrap().with_exact(&exact).unwrap().with_keep(keep).setup(Method::Auto),
        );
        assert!(x.diag() == seen.diag() && beyond(&x, 2) < 1e-6, "{steps} steps, {keep:?}");
        let x = early(SparseLowRank::new(estimate.clone(), 3, 300).unwrap().with_keep(keep).setup(Method::Auto));
        let nonzeros = x.iter().filter(|entry| **entry != 0.0).count();
        assert!(nonzeros <= 300 && nonzeros > 0 && beyond(&x, 3) < 1e-6, "{steps} steps, {keep:?}");
    }
}

/// Whole rows cannot use up such a count, so what is left must go to single entries.
#[test]
fn sparse_low_rank_gains_from_each_further_nonzero_around_a_block() {
    let matrix = paper_matrix((200, 60), 0.02, 1);
    let objectives = [1100, 1150, 1190, 1200].map(|nonzeros| {
        let (x, report) = solved(SparseLowRank::new(matrix.clone(), 10, nonzeros).unwrap().setup(Method::Auto));
        assert!(x.iter().filter(|entry| **entry != 0.0).count() <= nonzeros && beyond(&x, 10) < 1e-6);
        report.objective
    });
    // Dropping the lightest of the twenty planted rows is what whole lines allow at 1,150 and 1,190.
    let mut energies = matrix.pow2().sum_axis(sdcam::ndarray::Axis(1)).to_vec();
    energies.sort_by(|a, b| b.total_cmp(a));
    assert!(
        objectives.is_sorted_by(|a, b| a > b) && objectives[1] < objectives[3] + 0.1 * energies[19],
        "{objectives:?}"
    );
}

#[test]
fn sparse_low_rank_finds_the_planted_rows() {
    let matrix = paper_matrix((200, 60), 0.02, 1);
    let planted =
        Array2::from_shape_fn((200, 60), |(i, j)| matrix[(i, j)] * f64::from(matrix.row(i).pow2().sum() > 1.0));
    let best = 0.5 * (distance(&matrix, &planted).powi(2) + beyond(&planted, 10).powi(2) * planted.pow2().sum());
    for keep in KEEPS {
        let model = || SparseLowRank::new(matrix.clone(), 10, 1200).unwrap().with_keep(keep);
        let (x, report) = solved(model().setup(Method::Auto));
        assert!(x.iter().filter(|entry| **entry != 0.0).count() <= 1200 && beyond(&x, 10) < 1e-6);
        assert!(report.objective <= best * (1.0 + 1e-9));
        let (x, paper) = solved(model().setup(Method::Paper));
        assert!((paper.objective / best - 1.0).abs() < 1e-2 && paper.violation < 1e-6 * x.pow2().sum().sqrt());
    }
}

#[test]
fn sparse_low_rank_finds_blocks_under_any_smooth_loss() {
    let (mut rng, together) = (Rng::with_seed(0), |(i, j): (usize, usize)| i / 8 == j / 8);
    let matrix = Array2::from_shape_fn((24, 24), |cell| 2.0 * f64::from(together(cell)) + 0.2 * gaussian(&mut rng));
    for keep in KEEPS {
        let huber = Huber::new(Identity::matrix((24, 24)), matrix.clone(), 0.3).unwrap();
        for model in [SparseLowRank::new(matrix.clone(), 3, 192), SparseLowRank::from_cost(huber, (24, 24), 3, 192)] {
            let (x, _) = solved(model.unwrap().with_keep(keep).setup(Method::Auto));
            assert!(x.indexed_iter().all(|(cell, entry)| (*entry != 0.0) == together(cell)) && beyond(&x, 3) < 1e-6);
        }
    }
}

#[test]
fn sparse_low_rank_keeps_its_promise_under_a_cap() {
    let matrix = paper_matrix((60, 20), 0.02, 0);
    for (keep, cap) in [(Keep::Rank, 10.0), (Keep::Entries, 3.0)] {
        let model = SparseLowRank::new(matrix.clone(), 3, 120).unwrap().with_keep(keep).with_cap(cap).unwrap();
        let (x, _) = solved(model.setup(Method::Auto));
        let largest = x.iter().fold(0.0, |largest: f64, entry| largest.max(entry.abs()));
        let capped = if keep == Keep::Rank { singular_values(&x).unwrap()[0] } else { largest };
        assert!(x.iter().filter(|entry| **entry != 0.0).count() <= 120 && beyond(&x, 3) < 1e-6, "{keep:?}");
        assert!((capped / cap - 1.0).abs() < 1e-6, "{keep:?}: {capped}");
    }
}

#[test]
fn bad_data_are_refused() {
    refused(Completion::new(Matrix::from_elem((2, 2), NAN), 1), "no cell");
    refused(Completion::new(Matrix::ones((2, 2)), 0), "rank");
    refused(Completion::new(array![[1.0, NAN]], 1).unwrap().with_exact(&array![[true, true]]), "column 2");
    refused(Completion::new(array![[1.0, NAN]], 1).unwrap().with_exact(&array![[true]]), "the mask is 1 x 1");
    refused(Correlation::new(Matrix::ones((2, 3))), "square");
    refused(Correlation::new(array![[1.0, 0.5], [0.4, 1.0]]), "symmetric");
    refused(Correlation::new(Matrix::eye(2)).unwrap().with_weights(-Matrix::ones((2, 2))), "weights");
    refused(Correlation::new(2.0 * Matrix::eye(2)).unwrap().with_fixed(&Array2::from_elem((2, 2), true)), "fixed at 2");
    refused(Correlation::new(Matrix::eye(2)).unwrap().with_cap(0.5).unwrap().setup(Method::Auto), "too low");
    refused(SparseLowRank::new(Matrix::ones((0, 2)), 1, 1), "no entries");
    refused(SparseLowRank::new(Matrix::ones((2, 2)), 1, 0), "nonzeros");
}
