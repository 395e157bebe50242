//! Each declared structure reaches its search, which agrees with the general method on parts that declare nothing.

use fastrand::Rng;
use sdcam::argmin::core::{Executor, State};
use sdcam::loss::{Differentiable, Huber, LeastSquares, Logistic, Loss, Quadratic, SquaredDistance, Zero};
use sdcam::ndarray::Array2;
use sdcam::operator::{Dense, Difference, GridDifference, Identity, Kronecker, LinearMap, Selection, Sparse};
use sdcam::prox::*;
use sdcam::{Composite, Report, Sdcam, Status};

use super::plain::Bare;
use super::solve;
use super::support::{gaussian_matrix, gaussians};

/// The same matrix, dense or sparse.
fn design(rng: &mut Rng, dim: (usize, usize), is_sparse: bool) -> Box<dyn LinearMap> {
    let matrix = gaussian_matrix(rng, dim);
    let kept: Vec<_> = matrix.indexed_iter().filter(|_| rng.f64() < 0.2).map(|((i, j), a)| (i, j, *a)).collect();
    if is_sparse { Box::new(Sparse::from_triplets(dim, &kept).unwrap()) } else { Box::new(Dense::new(matrix).unwrap()) }
}

#[track_caller]
fn assert_agrees(routed: &Report, general: &Report, search: &str) {
    assert!(routed.plan.ends_with(search) && !general.plan.contains(search), "{} and {}", routed.plan, general.plan);
    assert!(routed.status == Status::Converged && general.status == Status::Converged, "{routed} and {general}");
    assert!(routed.objective <= general.objective + 1e-6 * general.objective.abs(), "{routed}, against {general}");
}

fn separable(kind: u64, len: usize, rng: &mut Rng) -> Box<dyn Prox> {
    let l1 = L1::new(1.5).unwrap();
    match kind {
        0 => Box::new(l1),
        1 => Box::new(Scaled::new(ElasticNet::new(1.0, 0.5).unwrap(), 2.0).unwrap()),
        2 => Box::new(Translated::new(l1, gaussians(rng, len)).unwrap()),
        3 => Box::new(Entrywise::new(l1).with_bounds(-0.1, 0.2).unwrap()),
        4 => Box::new(Bounds::per_entry(vec![0.0; len], vec![0.02; len]).unwrap()),
        _ => {
            let free = Blocks::new().with_block(3, L1::new(0.0).unwrap()).unwrap();
            Box::new(free.with_block(len - 3, l1).unwrap())
        }
    }
}

#[test]
fn working_sets_find_the_optimum_of_convex_regressions() {
    fn compare<L: Differentiable<Variable = Vec<f64>> + Loss + Clone>(loss: L, seed: u64, len: usize) {
        let prox = || separable(seed % 6, len, &mut Rng::with_seed(seed));
        let routed = solve(Composite::from_loss(loss.clone()).with_prox(prox()), Sdcam::new(), vec![0.0; len]).1;
        let general = solve(Composite::from_loss(loss).with_prox(Bare(prox())), Sdcam::new(), vec![0.0; len]).1;
        assert_agrees(&routed, &general, "working sets");
    }
    for seed in 0..72 {
        let (mut rng, dim) = (Rng::with_seed(seed), [(60, 200), (150, 40)][seed as usize / 36]);
        let (map, b) = (design(&mut rng, dim, seed / 6 % 2 == 1), gaussians(&mut rng, dim.0));
        macro_rules! varied {
            ($loss:expr) => {{
                let loss = $loss.unwrap().with_offset(gaussians(&mut rng, dim.0)).unwrap();
                compare(if rng.bool() { loss.with_intercept() } else { loss }, seed, dim.1)
            }};
        }
        match seed / 12 % 3 {
            0 => varied!(LeastSquares::new(map, b)),
            1 => varied!(Huber::new(map, b, 0.5)),
            _ => varied!(Logistic::new(map, b.iter().map(|b| b.signum()).collect::<Vec<_>>())),
        }
    }
}

#[test]
fn the_general_method_on_working_sets_agrees_with_that_on_the_whole() {
    let (rows, len) = (100, 2400);
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let rows = if seed % 3 == 2 { 5 * rows } else { rows };
        let (map, mut b) = (design(&mut rng, (rows, len), seed % 3 == 2), vec![0.0; rows]);
        let truth = Vec::from_iter((0..len).map(|index| if index % 400 < 4 { rng.f64() / 12.0 } else { 0.0 }));
        map.apply_into(&truth, &mut b).unwrap();
        b.iter_mut().zip(gaussians(&mut rng, rows)).for_each(|(b, noise)| *b += 0.05 * noise);
        let loss = LeastSquares::new(map, b).unwrap();
        let loss = if seed % 2 == 0 { loss.with_intercept() } else { loss };
        let prox = || -> Box<dyn Prox> {
            match seed / 3 {
                0 => Box::new(Group::new(L1::new(5.0).unwrap(), Partition::rows((len / 4, 4)).unwrap())),
                1 => Box::new(Simplex::new(0.5).unwrap()),
                2 => Box::new(L1Ball::new(0.5).unwrap()),
                _ => Box::new(L1::new(3.0).unwrap()),
            }
        };
        let problem = || match Composite::from_loss(loss.clone()) {
            problem if seed < 9 => problem,
            problem => problem.with_term(Bounds::new(0.0, 0.0).unwrap(), Dense::new(Array2::ones((1, len))).unwrap()),
        };
        let routed = solve(problem().with_prox(prox()), Sdcam::new(), vec![0.0; len]).1;
        let general = solve(problem().with_prox(prox()), Sdcam::new().with_restarts(1), vec![0.0; len]).1;
        assert_agrees(&routed, &general, "working sets");
        assert!(routed.objective - routed.lower_bound.unwrap() <= 1e-6 * routed.objective, "{routed}");
    }
}

#[test]
fn a_term_alone_can_price_a_working_set() {
    let (mut rng, dim) = (Rng::with_seed(0), (100, 2000));
    let (map, b) = (Dense::new(gaussian_matrix(&mut rng, dim)).unwrap(), gaussians(&mut rng, dim.0));
    let (fit, l1) = (Translated::new(L2::new(1.0).unwrap(), b).unwrap(), L1::new(2.5).unwrap());
    let problem = || Composite::from_loss(Zero::new()).with_term(fit.clone(), map.clone());
    let routed = solve(problem().with_prox(l1), Sdcam::new(), vec![0.0; dim.1]).1;
    let general = solve(problem().with_prox(l1), Sdcam::new().with_restarts(1), vec![0.0; dim.1]).1;
    assert_agrees(&routed, &general, "working sets");
}

#[test]
fn working_sets_recover_a_planted_subset_under_any_nonconvex_prox() {
    let (rows, len) = (80, 400);
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let mut matrix = gaussian_matrix(&mut rng, (rows, len));
        matrix.accumulate_axis_inplace(sdcam::ndarray::Axis(1), |before, entry| *entry = 0.7 * (before + *entry));
        let truth: Vec<f64> = (0..len).map(|j| if j % 50 == 9 { 1.0 + rng.f64() } else { 0.0 }).collect();
        let signal = matrix.dot(&sdcam::ndarray::aview1(&truth));
        let b: Vec<f64> = signal.iter().zip(gaussians(&mut rng, rows)).map(|(b, noise)| b + 0.05 * noise).collect();
        let problem = Composite::from_loss(LeastSquares::new(Dense::new(matrix).unwrap(), b).unwrap());
        let problem = match seed % 4 {
            0 => problem.with_prox(Cardinality::new(8)),
            1 => problem.with_prox(L0::new(0.2).unwrap()),
            2 => problem.with_prox(Lp::new(0.5, 1.0).unwrap()),
            _ => problem.with_term(Cardinality::new(8), Selection::new(len, (1..len).collect()).unwrap()),
        };
        let (x, report) = solve(problem, Sdcam::new(), vec![0.0; len]);
        assert!(report.status == Status::Converged && report.plan == "working sets", "{report}: {}", report.plan);
        assert!((1..len).all(|j| (x[j] == 0.0) == (truth[j] == 0.0)), "seed {seed}: {report}");
    }
}

#[test]
fn a_working_set_stops_at_a_proven_gap_and_needs_memory_only_for_its_nonzeros() {
    let (mut rng, dim) = (Rng::with_seed(0), (100, 200_000));
    let triplets: Vec<_> = (0..30_000).map(|_| (rng.usize(..dim.0), rng.usize(..dim.1), rng.f64() - 0.5)).collect();
    let loss = LeastSquares::new(Sparse::from_triplets(dim, &triplets).unwrap(), gaussians(&mut rng, dim.0)).unwrap();
    let run =
        |solver| solve(Composite::from_loss(loss.clone()).with_prox(L1::new(0.1).unwrap()), solver, vec![0.0; dim.1]).1;
    // The first run also makes the buffers that a thread keeps for products.
    let (early, mut whole) = (run(Sdcam::new().with_gap(0.5).unwrap()), Some(run(Sdcam::new())));
    let peak = allocation_counter::measure(|| whole = Some(run(Sdcam::new()))).bytes_max;
    let whole = whole.unwrap();
    assert!(whole.status == Status::Converged && peak <= 20 * 8 * dim.1 as u64, "{whole}, in {peak} bytes");
    assert!(early.status == Status::Converged && early.objective - early.lower_bound.unwrap() <= 0.5 * early.objective);
    assert!(early.objective > whole.objective, "{early}, against {whole}");
}

#[test]
fn seen_cells_are_fitted_by_factors() {
    let (mut rng, dim) = (Rng::with_seed(0), (24, 18));
    let whole = gaussian_matrix(&mut rng, (dim.0, 2)).dot(&gaussian_matrix(&mut rng, (2, dim.1)));
    let seen = whole.mapv(|entry| if rng.f64() < 0.7 { entry + 0.1 * (rng.f64() - 0.5) } else { f64::NAN });
    let loss = SquaredDistance::masked(seen).unwrap().with_weights(Array2::from_elem(dim, 3.0)).unwrap();
    let proxes: [&dyn Fn() -> Box<dyn Prox>; 2] = [&|| Box::new(Rank::new(2, dim)), &|| {
        Box::new(Scaled::new(Spectral::new(L1::new(0.5).unwrap(), dim), 4.0).unwrap())
    }];
    for prox in proxes {
        let run = |problem| solve(problem, Sdcam::new(), Array2::zeros(dim)).1;
        let general = run(Composite::from_loss(loss.clone()).with_prox(Bare(prox())));
        for routed in [
            Composite::from_loss(loss.clone()).with_prox(prox()),
            Composite::from_loss(loss.clone()).with_term(prox(), Identity::matrix(dim)),
        ] {
            assert_agrees(&run(routed), &general, "factors on the seen cells");
        }
    }
}

#[test]
fn a_rank_beside_held_entries_goes_to_the_factors_on_a_plain_vector() {
    let (mut rng, side) = (Rng::with_seed(0), 12);
    let (factor, dim) = (gaussian_matrix(&mut rng, (side, 2)), (side, side));
    let noise = gaussian_matrix(&mut rng, dim);
    let target = (0.5 * factor.dot(&factor.t()) + 0.05 * (&noise + &noise.t())).into_raw_vec_and_offset().0;
    let diagonal = Vec::from_iter((0..side).map(|i| i * (side + 1)));
    for case in 0..2 {
        let seen = target.iter().enumerate().map(|(at, b)| if case == 1 && at % 5 == 2 { f64::NAN } else { *b });
        let loss = SquaredDistance::masked(seen.collect::<Vec<_>>()).unwrap();
        let problem = || {
            let problem = Composite::from_loss(loss.clone());
            let picks = |count: usize| Selection::new(side * side, diagonal[..count].to_vec()).unwrap();
            match case {
                0 => problem
                    .with_prox(Semidefinite::new(side).with_rank(2))
                    .with_term(Bounds::new(1.0, 1.0).unwrap(), picks(side)),
                _ => problem.with_prox(Rank::new(2, dim)).with_term(Bounds::new(1.0, 1.0).unwrap(), picks(2)),
            }
        };
        let run = |solver| solve(problem(), solver, vec![0.0; side * side]).1;
        let (routed, general) = (run(Sdcam::new()), run(Sdcam::new().with_restarts(1)));
        assert!(
            routed.plan == "a descent on the factors" && routed.status == Status::Converged,
            "{routed}: {}",
            routed.plan
        );
        assert!(routed.objective <= general.objective * (1.0 + 1e-6), "{routed}, against {general}");
    }
}

#[test]
fn a_sparse_matrix_of_low_rank_is_found_on_its_factors() {
    let (mut rng, dim) = (Rng::with_seed(0), (60, 40));
    let mut planted = gaussian_matrix(&mut rng, (dim.0, 3)).dot(&gaussian_matrix(&mut rng, (3, dim.1)));
    planted.slice_mut(sdcam::ndarray::s![10.., ..]).fill(0.0);
    let noise = 0.01 * gaussian_matrix(&mut rng, dim);
    let problem = Composite::from_loss(SquaredDistance::new((&planted + &noise).into_raw_vec_and_offset().0).unwrap());
    let problem = problem.with_prox(Cardinality::new(400)).with_term(Rank::new(3, dim), Identity::new(2400));
    let (x, report) = solve(problem, Sdcam::new(), vec![0.0; 2400]);
    assert!(
        report.status == Status::Converged && report.plan == "a descent on the factors",
        "{report}: {}",
        report.plan
    );
    assert!(report.objective < 0.5 * noise.pow2().sum() && x[400..].iter().all(|entry| *entry == 0.0), "{report}");
}

#[test]
fn a_limit_on_nonzeros_with_bounds_or_equalities_goes_to_the_search_over_supports() {
    let len = 14;
    for seed in 0..16 {
        let mut rng = Rng::with_seed(seed);
        let factor = gaussian_matrix(&mut rng, (20, len));
        // The last ones are not convex, though their diagonal is positive.
        let shift = if seed < 8 { 0.0 } else { 6.0 };
        let matrix = factor.t().dot(&factor) - shift * Array2::<f64>::eye(len);
        let loss = Quadratic::new(matrix, gaussians(&mut rng, len)).unwrap();
        let problem = || {
            let (problem, limit) = (Composite::from_loss(loss.clone()), Cardinality::new(4));
            let budget = Affine::new(Array2::ones((1, len)), sdcam::ndarray::array![1.0]).unwrap();
            match seed % 4 {
                0 => problem.with_prox(limit.with_bounds(-0.1, 0.2).unwrap()),
                1 => problem.with_prox(limit.on_simplex(1.0).unwrap()),
                2 => problem.with_prox(budget).with_term(limit.with_bounds(-1.0, 0.6).unwrap(), Identity::new(len)),
                // The search cannot take a linear part on a sphere.
                _ => problem.with_prox(limit.on_sphere(1.0).unwrap()),
            }
        };
        let run = |solver| solve(problem(), solver, vec![0.0; len]).1;
        let (routed, general) = (run(Sdcam::new()), run(Sdcam::new().with_restarts(1)));
        assert!(routed.plan.starts_with("a search over supports"), "{}", routed.plan);
        assert!(routed.plan.contains("fell short") == (seed % 4 == 3) || seed >= 8, "seed {seed}: {}", routed.plan);
        assert_eq!(routed.status, Status::Converged, "seed {seed}: {routed}");
        if seed % 4 < 3 {
            assert!(routed.objective <= general.objective + 1e-7, "seed {seed}: {routed}, against {general}");
        }
    }
}

#[test]
fn a_correlation_matrix_is_repaired_on_the_dual() {
    let (mut rng, side) = (Rng::with_seed(0), 8);
    let loss = SquaredDistance::new(gaussians(&mut rng, side * side)).unwrap();
    // The diagonal, and one entry above it without its mirror image.
    let picks = || Selection::new(side * side, (0..side).map(|i| i * (side + 1)).chain([2]).collect()).unwrap();
    let values = || Bounds::point([vec![1.0; side], vec![0.25]].concat()).unwrap();
    let problem = |cone: Box<dyn Prox>| Composite::from_loss(loss.clone()).with_prox(cone).with_term(values(), picks());
    let (x, routed) = solve(problem(Box::new(Semidefinite::new(side))), Sdcam::new(), vec![0.0; side * side]);
    let general = solve(problem(Box::new(Bare(Semidefinite::new(side)))), Sdcam::new(), vec![0.0; side * side]).1;
    assert_agrees(&routed, &general, "the search for a correlation matrix");
    assert_eq!([x[0], x[2], x[2 * side]], [1.0, 0.25, 0.25]);
}

#[test]
fn channels_that_share_their_changes_reach_the_programme() {
    for seed in 0..8 {
        let (mut rng, dim, order) = (Rng::with_seed(seed), (9, 2), 1 + seed as usize / 4);
        let (loss, places) = (SquaredDistance::new(gaussians(&mut rng, dim.0 * dim.1)).unwrap(), dim.0 - order);
        let run = |prox: Box<dyn Prox>, is_down: bool| {
            let (down, across) = (Difference::new(dim.0).with_order(order).unwrap(), Identity::new(dim.1));
            let map = if is_down { Kronecker::new(down, across) } else { Kronecker::new(across, down) };
            solve(Composite::from_loss(loss.clone()).with_term(prox, map), Sdcam::new(), vec![0.0; dim.0 * dim.1]).1
        };
        let prox = || -> Box<dyn Prox> {
            let rows = Partition::from_sizes(&vec![dim.1; places]).unwrap();
            if seed % 2 == 0 {
                Box::new(GroupCardinality::new(2, rows))
            } else {
                Box::new(Group::new(L0::new(0.7).unwrap(), rows))
            }
        };
        assert_agrees(
            &run(prox(), true),
            &run(Box::new(Bare(prox())), true),
            "a programme over the places of the changes",
        );
        // The same differences along the other side of the table are no series of these channels.
        assert!(!run(prox(), false).plan.contains("programme"));
    }
}

#[test]
fn few_changes_are_placed_by_a_programme() {
    for seed in 0..8 {
        let (mut rng, len) = (Rng::with_seed(seed), 40);
        let loss = SquaredDistance::new(gaussians(&mut rng, len)).unwrap();
        let prox = || -> Box<dyn Prox> {
            if seed % 2 == 0 {
                Box::new(Cardinality::new(3))
            } else {
                Box::new(Scaled::new(L0::new(0.5).unwrap(), 2.0).unwrap())
            }
        };
        let map = || Difference::new(len).with_order(1 + seed as usize / 4).unwrap();
        let routed = solve(Composite::from_loss(loss.clone()).with_term(prox(), map()), Sdcam::new(), vec![0.0; len]).1;
        let general = solve(Composite::from_loss(loss).with_term(Bare(prox()), map()), Sdcam::new(), vec![0.0; len]).1;
        assert_agrees(&routed, &general, "a programme over the places of the changes");
    }
}

#[test]
fn the_general_method_takes_over_from_a_search_that_a_wrong_outline_misleads() {
    struct Mislabelled(L1, L1);
    impl Prox for Mislabelled {
        fn value(&self, x: &[f64]) -> Result<f64, sdcam::Error> {
            self.0.value(x)
        }
        fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, sdcam::Error> {
            self.0.prox(v, step, out)
        }
        fn is_convex(&self) -> Option<bool> {
            Some(true)
        }
        fn outline(&self, len: usize) -> Option<Outline<'_>> {
            self.1.outline(len)
        }
    }
    let mut rng = Rng::with_seed(0);
    let loss = LeastSquares::new(design(&mut rng, (30, 50), false), gaussians(&mut rng, 30)).unwrap();
    let [right, wrong] = [2.0, 5.0].map(|weight| L1::new(weight).unwrap());
    let run = |prox| solve(Composite::from_loss(loss.clone()).with_prox(prox), Sdcam::new(), vec![0.0; 50]).1;
    let (misled, told) = (run(Mislabelled(right, wrong)), run(Mislabelled(right, right)));
    assert!(misled.plan.contains("working sets, which fell short; then"), "{}", misled.plan);
    assert!(misled.status == Status::Converged && (misled.objective / told.objective - 1.0).abs() < 1e-7, "{misled}");
}

#[test]
fn splitting_steps_finish_on_a_grid_and_resume_on_the_same_bits() {
    let (mut rng, side) = (Rng::with_seed(0), 40);
    let image: Vec<f64> = (0..side * side).map(|at| f64::from(at % side > at / side) + 0.3 * rng.f64()).collect();
    let grid = || GridDifference::new((side, side));
    let pairs = Partition::rows((grid().output_shape().size() / 2, 2)).unwrap();
    let executor = || {
        let problem = Composite::from_loss(SquaredDistance::new(image.clone()).unwrap());
        Executor::new(problem.with_term(Group::new(L1::new(0.2).unwrap(), pairs.clone()), grid()), Sdcam::new())
    };
    let straight = executor().configure(|state| state.param(image.clone())).run().unwrap().state;
    let report = straight.report();
    assert!(
        report.status == Status::Converged && report.objective - report.lower_bound.unwrap() <= 1e-7 * report.objective
    );
    assert!(report.stages.iter().all(|stage| stage.phase == sdcam::solver::Phase::Start), "{report:?}");

    let stopped = executor().configure(|state| state.param(image.clone()).max_iters(5)).run().unwrap().state;
    let read: sdcam::SolverState<Vec<f64>> = serde_json::from_str(&serde_json::to_string(&stopped).unwrap()).unwrap();
    let resumed = executor().configure(|_| read.max_iters(u64::MAX)).run().unwrap().state;
    assert_eq!(resumed.get_best_param(), straight.get_best_param());
}

#[test]
fn large_products_have_the_same_bits_on_any_threads() {
    let mut rng = Rng::with_seed(0);
    for dim in [(150, 9000), (40_000, 30)] {
        let matrix = gaussian_matrix(&mut rng, dim);
        let (x, y, map) = (gaussians(&mut rng, dim.1), gaussians(&mut rng, dim.0), Dense::new(matrix.clone()).unwrap());
        let products = |threads| {
            let (mut image, mut back) = (vec![0.0; dim.0], vec![0.0; dim.1]);
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| map.apply_into(&x, &mut image).and_then(|()| map.adjoint_into(&y, &mut back))).unwrap();
            [image, back]
        };
        let [image, back] = products(1);
        assert!(super::support::distance(&image, &matrix.dot(&sdcam::ndarray::aview1(&x))) < 1e-9);
        assert!(super::support::distance(&back, &matrix.t().dot(&sdcam::ndarray::aview1(&y))) < 1e-9);
        assert!([image, back] == products(3));
    }
}
