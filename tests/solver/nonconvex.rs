//! Graduation and exchanges, against enumeration and against plain descent.

use fastrand::Rng;
use sdcam::argmin::core::{Executor, State};
use sdcam::loss::{LeastSquares, SquaredDistance};
use sdcam::ndarray::{Array1, Array2, Axis};
use sdcam::operator::{Dense, Difference, GridDifference, Identity, Sparse};
use sdcam::prox::{Bounds, Cardinality, FiniteSet, L0, Rank};
use sdcam::solver::Phase;
use sdcam::{Composite, Report, Sdcam, Status};

use crate::plain::Bare;
use crate::support::{gaussian_matrix, gaussians};
use crate::{distance_from, solve};

type Fit = Composite<LeastSquares<Vec<f64>>>;

/// A design with correlated columns, and a response that is mostly noise.
fn regression(seed: u64, (rows, cols): (usize, usize)) -> (Array2<f64>, Array1<f64>) {
    let mut rng = Rng::with_seed(seed);
    let mut design = gaussian_matrix(&mut rng, (rows, cols));
    design.accumulate_axis_inplace(Axis(1), |before, entry| *entry = 0.8 * before + 0.6 * *entry);
    let response = &design.column(1) - &design.column(4) + Array1::from(gaussians(&mut rng, rows));
    (design, response)
}

fn fit((design, response): &(Array2<f64>, Array1<f64>)) -> Fit {
    Composite::from_loss(LeastSquares::new(Dense::new(design.clone()).unwrap(), response.to_vec()).unwrap())
}

/// The least `½‖Ax − b‖²` over all choices of so many further columns, from the column `from` on.
fn enumerated(design: &Array2<f64>, residual: &Array1<f64>, count: usize, from: usize) -> f64 {
    let with_column = |j: usize| {
        let unit = &design.column(j) / design.column(j).dot(&design.column(j)).sqrt();
        let rest = design - &unit.view().insert_axis(Axis(1)).dot(&unit.dot(design).insert_axis(Axis(0)));
        enumerated(&rest, &(residual - &unit * unit.dot(residual)), count - 1, j + 1)
    };
    match count {
        0 => 0.5 * residual.dot(residual),
        _ => (from..design.ncols()).map(with_column).fold(f64::INFINITY, f64::min),
    }
}

fn graduates(report: &Report) -> bool {
    report.stages.iter().any(|stage| stage.phase == Phase::Graduation)
}

#[test]
fn best_subsets_match_enumeration_however_the_limit_is_given() {
    let forms: [fn(Fit) -> Fit; 3] = [
        |fit| fit.with_prox(Cardinality::new(3)),
        |fit| fit.with_prox(Bare(Cardinality::new(3))),
        |fit| fit.with_term(Cardinality::new(3), Identity::new(14)),
    ];
    for (number, form) in forms.into_iter().enumerate() {
        let is_optimal = |seed: u64| {
            let data = regression(seed, (25, 14));
            let ((x, report), best) =
                (solve(form(fit(&data)), Sdcam::new(), vec![0.0; 14]), enumerated(&data.0, &data.1, 3, 0));
            assert!(report.status == Status::Converged && report.objective >= best * (1.0 - 1e-6), "{seed}: {report}");
            let support: Vec<usize> = (0..14).filter(|j| x[*j] != 0.0).collect();
            assert_eq!(support.len(), 3, "{x:?}");
            // Whether or not it is the best of all, no exchange of one column may improve it, where prices are exact.
            for (place, other) in
                (0..3).filter(|_| number < 2).flat_map(|place| (0..14).map(move |other| (place, other)))
            {
                let mut columns = support.clone();
                columns[place] = if support.contains(&other) { columns[place] } else { other };
                let rival = enumerated(&data.0.select(Axis(1), &columns), &data.1, 3, 0);
                assert!(
                    report.objective <= rival * (1.0 + 1e-6),
                    "form {number}, seed {seed}: {columns:?} beats {report}"
                );
            }
            report.objective <= best * (1.0 + 1e-6)
        };
        let missed = (0..200).filter(|seed| !is_optimal(*seed)).count();
        assert!(missed <= 14, "form {number}: {missed} of 200 are not the best");
    }
}

#[test]
fn graduation_never_loses_to_plain_descent_and_often_wins() {
    let mut wins = 0;
    for seed in 0..20 {
        let data = regression(seed, (30, 30));
        let problem = || fit(&data).with_prox(FiniteSet::new(vec![-1.0, 0.0, 1.0]).unwrap());
        let (_, plain) = solve(problem(), Sdcam::new().with_refining(false), vec![0.0; 30]);
        let (_, report) = solve(problem(), Sdcam::new(), vec![0.0; 30]);
        assert!(graduates(&report) && report.objective <= plain.objective * (1.0 + 1e-9), "{report} against {plain}");
        wins += usize::from(report.objective < 0.9 * plain.objective);
    }
    assert!(wins >= 10, "{wins}");
}

#[test]
fn a_setting_a_warm_start_or_convexity_skips_graduation() {
    let data = regression(0, (25, 14));
    let problem = |weight| fit(&data).with_prox(Bare(L0::new(weight).unwrap()));
    let cold =
        Executor::new(problem(1.0), Sdcam::new()).configure(|state| state.param(vec![0.0; 14])).run().unwrap().state;
    let warm =
        Executor::new(problem(1.1), Sdcam::new()).configure(|state| state.warm_start(&cold)).run().unwrap().state;
    let (_, off) = solve(problem(1.0), Sdcam::new().with_graduation(false), vec![0.0; 14]);
    let (_, convex) = solve(fit(&data).with_prox(Bare(Bounds::orthant())), Sdcam::new(), vec![0.0; 14]);
    assert!(graduates(&cold.report()) && warm.get_best_cost() <= 1.1 * cold.get_best_cost());
    for report in [warm.report(), off, convex] {
        assert!(report.status == Status::Converged && !graduates(&report), "{}", report.plan);
    }
}

#[test]
fn restarts_give_the_same_bits_on_any_threads_and_no_worse_an_answer() {
    let mut gains = 0;
    for seed in 0..10 {
        let data = regression(seed, (20, 30));
        let run = |restarts, threads| {
            let problem = fit(&data).with_prox(FiniteSet::new(vec![-1.0, 1.0]).unwrap());
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let (x, report) = pool.install(|| solve(problem, Sdcam::new().with_restarts(restarts), vec![0.0; 30]));
            (x, report.objective, report.iterations)
        };
        let (single, many) = (run(0, 1), run(6, 1));
        assert!(many == run(6, 3) && many.1 <= single.1 * (1.0 + 1e-9), "{seed}: {many:?} against {single:?}");
        gains += usize::from(many.1 < 0.99 * single.1);
    }
    assert!(gains > 0);
}

#[test]
fn held_second_differences_count_as_zeros() {
    let noise = gaussians(&mut Rng::with_seed(0), 120);
    let data: Vec<f64> = (0..120).map(|i| 0.1 * (i as f64 - 50.0).abs() + 0.1 * noise[i]).collect();
    let problem = distance_from(&data).with_term(L0::new(0.5).unwrap(), Difference::new(120).with_order(2).unwrap());
    let (x, report) = solve(problem, Sdcam::new(), data.clone());
    let knots = x.windows(3).filter(|x| (x[0] - 2.0 * x[1] + x[2]).abs() > 1e-7).count();
    let misfit = 0.5 * crate::support::distance(&x, &data).powi(2);
    assert!(knots == 1 && (report.objective - misfit - 0.5).abs() < 1e-9, "{knots}: {report}");
}

#[test]
fn exchanges_on_a_long_signal_go_on_while_they_gain() {
    const LEN: usize = 4000;
    for seed in 0..4 {
        let noise: Vec<f64> = gaussians(&mut Rng::with_seed(seed), LEN).iter().map(|draw| 0.3 * draw).collect();
        // A zigzag with six knots.
        let data: Vec<f64> = (0..LEN).map(|i| 0.005 * ((i % 1300) as f64 - 650.0).abs() + noise[i]).collect();
        let planted = 0.5 * noise.iter().map(|error| error * error).sum::<f64>() + 6.0;
        let bends = Difference::new(LEN).with_order(2).unwrap();
        let (_, report) = solve(distance_from(&data).with_term(L0::new(1.0).unwrap(), bends), Sdcam::new(), data);
        assert!(report.objective < 1.01 * planted, "seed {seed}, against {planted}: {report}");
    }
}

#[test]
fn a_feasible_point_that_is_not_one_is_set_aside() {
    let problem = distance_from(&[1.0, 3.0, 2.0]).with_term(Cardinality::new(1), Identity::new(3));
    let (x, report) = solve(problem.with_feasible(vec![1.0, 3.0, 2.0]), Sdcam::new(), vec![0.0; 3]);
    assert!(report.status == Status::Converged && x[0] == 0.0 && (x[1] - 3.0).abs() < 1e-7 && x[2] == 0.0, "{x:?}");
    assert!(report.to_string().contains("set aside"), "{report}");
}

#[test]
fn where_no_point_is_feasible_the_least_violation_wins() {
    let problem = distance_from(&[0.0])
        .with_prox(FiniteSet::new(vec![0.0, 1.0, 5.0]).unwrap())
        .with_term(Bounds::new(1.5, 2.0).unwrap(), Identity::new(1));
    let (x, report) = solve(problem, Sdcam::new(), vec![0.0]);
    assert_eq!((report.status, x, report.violation), (Status::Infeasible, vec![1.0], 0.5));
}

#[test]
fn a_rank_that_offers_no_jacobian_is_verified_at_the_answer_of_one_that_does() {
    let (mut rng, side) = (Rng::with_seed(0), 50);
    let whole = gaussian_matrix(&mut rng, (side, 2)).dot(&gaussian_matrix(&mut rng, (2, side)));
    let noisy = &whole + &(0.002 * gaussian_matrix(&mut rng, (side, side)));
    let seen: Vec<f64> = noisy.iter().map(|cell| if rng.f64() < 0.4 { *cell } else { f64::NAN }).collect();
    let start: Vec<f64> = seen.iter().map(|cell| if cell.is_nan() { 0.0 } else { *cell }).collect();
    let bounded = || {
        let problem = Composite::from_loss(SquaredDistance::masked(seen.clone()).unwrap());
        problem.with_term(Bounds::new(-20.0, 20.0).unwrap(), Identity::new(side * side))
    };
    let rank = Rank::new(2, (side, side));
    let [bare, offered] = [bounded().with_prox(Bare(rank)), bounded().with_prox(rank)]
        .map(|problem| solve(problem, Sdcam::new(), start.clone()).1);
    assert_eq!((bare.status, offered.status), (Status::Converged, Status::Converged));
    assert!((bare.objective / offered.objective - 1.0).abs() < 1e-6);
}

/// The bounds are given entry by entry, which must not hide the structure.
#[test]
fn a_deblurred_image_gains_by_no_move_of_one_pixel_or_two() {
    const SIDE: usize = 24;
    let blur =
        Array2::from_shape_fn((SIDE, SIDE), |(i, j)| [0.375, 0.25, 0.0625].get(i.abs_diff(j)).map_or(0.0, |w| *w));
    let truth = Array2::from_shape_fn((SIDE, SIDE), |(i, j)| 0.4 * ((i / 9 + 2 * (j / 7)) % 3) as f64);
    let cells = || (0..SIDE).flat_map(|i| (0..SIDE).map(move |j| (i, j)));
    let edges: Vec<_> = cells().flat_map(|(i, j)| [[(i, j), (i + 1, j)], [(i, j), (i, j + 1)]]).collect();
    let edges: Vec<_> = edges.into_iter().filter(|[_, (i, j)]| *i < SIDE && *j < SIDE).collect();
    let entry = |((i, j), (k, l))| (i * SIDE + j, k * SIDE + l, blur[(i, k)] * blur[(j, l)]);
    let entries: Vec<_> =
        cells().flat_map(|to| cells().map(move |from| (to, from))).map(entry).filter(|e| e.2 > 0.0).collect();
    for seed in 0..4 {
        let seen = blur.dot(&truth).dot(&blur) + 0.05 * gaussian_matrix(&mut Rng::with_seed(seed), (SIDE, SIDE));
        let objective = |x: &Array2<f64>| {
            let jumps = edges.iter().filter(|[a, b]| x[*a] != x[*b]).count();
            0.5 * (blur.dot(x).dot(&blur) - &seen).pow2().sum() + 0.004 * jumps as f64
        };
        let (len, b) = (SIDE * SIDE, Vec::from_iter(seen.iter().copied()));
        let loss = LeastSquares::new(Sparse::from_triplets((len, len), &entries).unwrap(), b.clone()).unwrap();
        let mut problem =
            Composite::from_loss(loss).with_term(L0::new(0.004).unwrap(), GridDifference::new((SIDE, SIDE)));
        if seed % 2 == 1 {
            problem = problem.with_prox(Bounds::per_entry(vec![-1.0; len], vec![2.0; len]).unwrap());
        }
        let (x, report) = solve(problem, Sdcam::new(), b);
        let x = Array2::from_shape_vec((SIDE, SIDE), x).unwrap();
        assert_eq!(report.status, Status::Converged);
        assert!(objective(&x) <= objective(&truth));

        let moves: Vec<_> = edges.iter().filter(|[a, b]| x[*a] != x[*b]).flat_map(|&[a, b]| [[a, b], [b, a]]).collect();
        let is_near = |(i, j): (usize, usize), (k, l): (usize, usize)| i.abs_diff(k) + j.abs_diff(l) <= 1;
        for (first, second) in
            moves.iter().flat_map(|a| moves.iter().filter(|b| is_near(a[0], b[0])).map(move |b| (a, b)))
        {
            let mut moved = x.clone();
            (moved[first[0]], moved[second[0]]) = (x[first[1]], x[second[1]]);
            assert!(objective(&moved) >= report.objective * (1.0 - 1e-9), "seed {seed}: {first:?} and {second:?}");
        }
    }
}

/// The loss prefers other entries than the two that must be held, and no gradient leads from its pattern to theirs.
#[test]
fn a_limit_on_nonzeros_beside_entries_that_must_be_held_is_not_infeasible() {
    for (seed, start) in (0..12).flat_map(|seed| [(seed, 0.0), (seed, 1.0)]) {
        let mut rng = Rng::with_seed(seed);
        let (map, target) = (gaussian_matrix(&mut rng, (60, 30)), gaussians(&mut rng, 60));
        let lower: Vec<f64> = (0..30).map(|j| if j < 2 { 0.01 } else { 0.0 }).collect();
        // What the two entries alone achieve at their bounds.
        let least = map.dot(&Array1::from(lower.clone())) - Array1::from(target.clone());
        let problem = Composite::from_loss(LeastSquares::new(Dense::new(map).unwrap(), target).unwrap())
            .with_prox(Cardinality::new(5))
            .with_term(Bounds::per_entry(lower, vec![f64::INFINITY; 30]).unwrap(), Identity::new(30));
        let (x, report) = solve(problem, Sdcam::new(), vec![start; 30]);
        assert_eq!(report.status, Status::Converged, "seed {seed} from {start}: {report}");
        assert!(x[0].min(x[1]) > 0.01 - 1e-7 && x.iter().filter(|entry| **entry != 0.0).count() <= 5, "{x:?}");
        assert!(report.objective < 0.5 * least.dot(&least), "seed {seed} from {start}: {report}");
    }
}
