//! Portfolios, sparse PCA, sparse NNLS and the support search that they share.

use fastrand::Rng;
use sdcam::argmin::core::{CostFunction, Executor, Gradient, State};
use sdcam::model::{Method, Portfolio, Setup, SparseNnls, SparsePca, nearest_covariance};
use sdcam::ndarray::{Array1, Array2, array, s};
use sdcam::prox::{Affine, Cardinality};
use sdcam::refine::SupportSearch;
use sdcam::{Composite, Error, Sdcam, SolverState, Status, operator::Identity};

use crate::enumeration::{correlated, gram, largest_variance, least_quadratic, noise, nonzeros, supports};
use crate::solved;

/// Asserts that at least 98% of the pairs of an objective and the optimum agree, and that none beats the optimum.
fn assert_mostly_optimal(name: &str, pairs: &[(f64, f64)]) {
    let gaps: Vec<f64> = pairs.iter().map(|(found, best)| (found - best) / (best.abs() + 1e-4)).collect();
    let optimal = gaps.iter().filter(|gap| gap.abs() <= 1e-7).count();
    println!("{name}: {optimal} of {} optimal", gaps.len());
    assert!(gaps.iter().all(|gap| *gap >= -1e-7), "{name} beats enumeration: {gaps:?}");
    assert!(100 * optimal >= 98 * gaps.len(), "{name}: {optimal} of {} optimal", gaps.len());
}

fn assert_close(found: &Array1<f64>, expected: &Array1<f64>) {
    assert!((found - expected).iter().all(|error| error.abs() < 1e-7), "{found} is not {expected}");
}

fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, Error>, words: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}

#[test]
fn portfolios_match_enumeration() {
    let (mut random, mut pairs) = (Rng::with_seed(1), Vec::new());
    for case in 0..400 {
        let (len, holdings) = (random.usize(6..=12), random.usize(1..=4));
        let mut returns = correlated(&mut random, [30, 30, 3][case % 3], len);
        let mut means = noise(&mut random, 1, len).row(0).to_owned();
        match case % 7 {
            0 => returns.column_mut(0).fill(0.0),
            1 => means.mapv_inplace(|mean| (3.0 * mean).round()),
            2 => (0..returns.nrows()).for_each(|row| returns[(row, 1)] = returns[(row, 0)]),
            _ => {}
        }
        let cap =
            if random.bool() { 1.0 } else { ((1.0 + 0.1 * f64::from(random.u8(0..7))) / holdings as f64).min(1.0) };
        let mut model = Portfolio::new(gram(&returns), holdings).unwrap().with_max_weight(cap).unwrap();
        let mut equalities = vec![(Array1::ones(len), 1.0)];
        if case % 5 > 0 {
            model = model.with_means(means.clone()).unwrap();
            let (least, greatest) = model.return_range().unwrap();
            let target = least + (1.2 * random.f64() - 0.1).clamp(0.0, 1.0) * (greatest - least);
            model = model.with_target(target).unwrap();
            equalities.push((means, target));
        }
        let best = least_quadratic((&gram(&returns), &Array1::zeros(len)), &equalities, holdings, (0.0, cap));
        if best.is_infinite() {
            assert_refused(model.setup(Method::Auto), "the nearest has");
            continue;
        }
        let bound = solved(model.relaxation().setup(Method::Auto)).1.objective;
        let (x, report) = solved(model.setup(Method::Auto));
        assert!(nonzeros(&x) <= holdings && x.iter().all(|x| (0.0..=cap).contains(x)), "case {case}: {x}");
        assert!(equalities.iter().all(|(row, target)| (row.dot(&x) - target).abs() < 1e-10), "case {case}: {x}");
        assert!(bound <= best + 1e-9 * (1.0 + best), "case {case}: the bound {bound} is above {best}");
        pairs.push((report.objective, best));
    }
    assert_mostly_optimal("portfolio", &pairs);
}

#[test]
fn portfolios_with_a_least_weight_match_enumeration() {
    let (mut random, mut pairs) = (Rng::with_seed(11), Vec::new());
    for case in 0..300 {
        let (len, holdings) = (random.usize(6..=9), random.usize(2..=5));
        let returns = if case % 2 == 0 { correlated(&mut random, 30, len) } else { noise(&mut random, 12, len) };
        let means = noise(&mut random, 1, len).row(0).to_owned();
        let cap = if random.bool() { 1.0 } else { (1.0 + 0.8 * random.f64()) / holdings as f64 };
        let floor = [0.3 + 0.7 * random.f64(), 1.0][usize::from(case % 11 == 0)]
            / (1.0 / cap).ceil().max(random.usize(2..6) as f64);
        let model = Portfolio::new(gram(&returns), holdings).unwrap().with_means(means.clone()).unwrap();
        let mut model = model.with_min_weight(floor).unwrap().with_max_weight(cap).unwrap();
        let mut equalities = vec![(Array1::ones(len), 1.0)];
        if case % 3 > 0 {
            let (least, greatest) = model.return_range().unwrap();
            let target = least + (1.2 * random.f64() - 0.1).clamp(0.0, 1.0) * (greatest - least);
            model = model.with_target(target).unwrap();
            equalities.push((means, target));
        }
        let best = least_quadratic((&gram(&returns), &Array1::zeros(len)), &equalities, holdings, (floor, cap));
        if best.is_infinite() {
            assert_refused(model.setup(Method::Auto), "the nearest has");
            continue;
        }
        let (x, report) = solved(model.setup(Method::Auto));
        assert!(
            nonzeros(&x) <= holdings && x.iter().all(|x| *x == 0.0 || (floor..=cap).contains(x)),
            "case {case}: {x}"
        );
        assert!(equalities.iter().all(|(row, target)| (row.dot(&x) - target).abs() < 1e-10), "case {case}: {x}");
        pairs.push((report.objective, best));
    }
    assert_mostly_optimal("least weight", &pairs);
    let model = Portfolio::new(Array2::eye(5), 5).unwrap().with_max_weight(0.45).unwrap();
    assert_refused(model.clone().with_min_weight(0.4), "at most 0.333");
    assert_refused(model.with_min_weight(f64::NAN), "at least 0");
}

/// The nearest point of a cone is in it, and leaves a remainder that is in the polar cone and orthogonal to it.
#[test]
fn a_repaired_covariance_is_the_nearest_valid_one() {
    let mut random = Rng::with_seed(12);
    for len in 4..20 {
        let rounded = gram(&noise(&mut random, 2, len)).mapv(|entry| (entry * 10.0).round() * 1e-5);
        let valid = nearest_covariance(rounded.clone()).unwrap();
        let remainder = &valid - &rounded;
        assert!(Portfolio::new(valid.clone(), 2).is_ok() && Portfolio::new(remainder.clone(), 2).is_ok());
        assert!((&remainder * &valid).sum().abs() < 1e-12 * (&valid * &valid).sum());
        assert_eq!(Portfolio::new(rounded.clone(), 2).is_ok(), valid == rounded);
    }
}

/// Regressing the scores out of the data is the independent way to deflate.
#[test]
fn later_components_match_enumeration_on_the_residuals() {
    let (mut random, mut pairs) = (Rng::with_seed(13), Vec::new());
    for _ in 0..30 {
        let (rows, count) = (random.usize(3..=5), random.usize(1..=4));
        let mut data = correlated(&mut random, rows, 8);
        let (mut model, total) = (SparsePca::new(gram(&data), count).ok(), gram(&data).diag().sum());
        for _ in 0..rows {
            let current = model.expect("variance is left until the rank is spent");
            let (x, report) = solved(current.clone().setup(Method::Auto));
            pairs.push((report.objective, -largest_variance(&gram(&data), count)));
            model = current.deflated(&x).unwrap();
            let scores = data.dot(&x);
            assert!((current.variance_explained(&x).unwrap() - scores.dot(&scores) / total).abs() < 1e-9);
            let slopes = data.t().dot(&scores) / scores.dot(&scores);
            data.indexed_iter_mut().for_each(|((i, j), value)| *value -= scores[i] * slopes[j]);
        }
        assert!(model.is_none(), "variance is left beyond the rank");
    }
    assert_mostly_optimal("later components", &pairs);
}

#[test]
fn components_match_enumeration() {
    let mut random = Rng::with_seed(2);
    let pairs = (0..200).map(|case| {
        let (len, count) = (random.usize(6..=11), random.usize(1..=5));
        let data = if case % 2 == 0 { noise(&mut random, 20, len) } else { correlated(&mut random, 4, len) };
        let apart = |i: usize, j: usize| case % 5 == 0 && i % 3 != j % 3;
        let matrix = gram(&data) * Array2::from_shape_fn((len, len), |(i, j)| f64::from(!apart(i, j)));
        let (x, report) = solved(SparsePca::new(matrix.clone(), count).unwrap().setup(Method::Auto));
        assert!(nonzeros(&x) <= count && (x.dot(&x) - 1.0).abs() < 1e-14, "case {case}: {x}");
        (report.objective, -largest_variance(&matrix, count))
    });
    assert_mostly_optimal("sparse PCA", &pairs.collect::<Vec<_>>());
}

#[test]
fn regressions_match_enumeration() {
    let mut random = Rng::with_seed(3);
    let pairs = (0..300).map(|case| {
        let (rows, len, count) = ([25, 6, 3][case % 3], random.usize(7..=13), random.usize(1..=5));
        let design = correlated(&mut random, rows, len);
        let response = design.dot(&noise(&mut random, len, 1).column(0)) + noise(&mut random, rows, 1).column(0);
        let gain = least_quadratic((&gram(&design), &-design.t().dot(&response)), &[], count, (0.0, f64::INFINITY));
        let best = (0.5 * response.dot(&response) + gain.min(0.0)).max(0.0);
        let (x, report) = solved(SparseNnls::new(design, response, count).unwrap().setup(Method::Auto));
        assert!(nonzeros(&x) <= count && x.iter().all(|x| *x >= 0.0), "case {case}: {x}");
        (report.objective, best)
    });
    assert_mostly_optimal("sparse NNLS", &pairs.collect::<Vec<_>>());
}

#[test]
fn answers_do_not_depend_on_units() {
    let mut random = Rng::with_seed(4);
    let (data, response) = (correlated(&mut random, 60, 25), noise(&mut random, 60, 1).column(0).to_owned());
    let answers = |unit: f64| {
        let market = Portfolio::from_returns(&data * unit, 4).unwrap().with_max_weight(0.3).unwrap();
        let columns = Array1::from_shape_fn(25, |j| unit.powi(j as i32 % 3 - 1));
        let fit = SparseNnls::new(&data * &columns, &response * unit, 4).unwrap().with_intercept();
        [
            solved(market.with_target(0.02 * unit).unwrap().setup(Method::Auto)).0,
            SparsePca::oriented(solved(SparsePca::from_data(&data * unit, 4).unwrap().setup(Method::Auto)).0),
            solved(fit.setup(Method::Auto)).0 * columns / unit,
        ]
    };
    let expected = answers(1.0);
    for unit in [1e-20, 1e-7, 100.0, 1e20] {
        answers(unit).iter().zip(&expected).for_each(|(found, expected)| assert_close(found, expected));
    }
}

#[test]
fn bad_input_is_refused_by_name() {
    let market = |holdings| Portfolio::new(Array2::eye(3), holdings)?.with_means(array![0.1, 0.2, 0.3]);
    let aimed =
        |holdings, cap, target| market(holdings)?.with_max_weight(cap)?.with_target(target)?.setup(Method::Auto);
    assert_refused(aimed(2, 1.0, 0.5), "from 0.1 to 0.3");
    assert_refused(aimed(2, 0.6, 0.3), "from 0.14 to 0.26");
    assert_refused(aimed(2, 0.4, 0.2), "at least 0.5, or the holdings at least 3");
    assert_refused(aimed(9, 0.2, 0.2), "at least 0.333");
    assert_refused(aimed(1, 1.0, 0.22), "the nearest has 0.2,");
    assert_refused(aimed(2, f64::NAN, 0.2), "cap");
    assert_refused(aimed(2, 1.0, f64::NAN), "target");
    assert_refused(market(0), "at least 1");
    assert_refused(market(2).unwrap().with_means(array![1.0]), "mean returns");
    assert_refused(market(2).unwrap().risk(&array![1.0]), "weights");
    assert_refused(Portfolio::new(Array2::eye(2), 1).unwrap().with_target(0.0).unwrap().setup(Method::Auto), "mean");
    assert_refused(Portfolio::new(array![[1.0, 2.0], [2.0, 1.0]], 1), "not positive semidefinite");
    assert_refused(Portfolio::new(array![[1.0, 0.5], [0.0, 1.0]], 1), "not symmetric");
    assert_refused(Portfolio::new(array![[f64::NAN]], 1), "finite");
    assert_refused(Portfolio::from_prices(array![[1.0], [0.0], [2.0]], 1), "above 0");
    assert_refused(Portfolio::from_returns(array![[1.0, f64::NAN], [0.0, 1.0]], 1), "column 2 has 1");
    assert_refused(SparsePca::new(array![[-1.0]], 1), "negative variance");
    assert_refused(SparsePca::from_data(Array2::from_elem((3, 2), 0.1), 1), "every variance is zero");
    assert_refused(SparseNnls::new(Array2::eye(2), array![1.0], 1), "2 rows");
    assert_refused(SparseNnls::new(array![[1.0, 1e-200]], array![1.0], 1), "column 2");
    let on_sphere = SupportSearch::new(Cardinality::new(1).on_sphere(1.0).unwrap());
    assert_refused(on_sphere.with_equalities(Affine::new(Array2::eye(1), array![1.0]).unwrap()), "sphere");
}

#[test]
fn many_holdings_at_their_cap_match_enumeration() {
    let mut random = Rng::with_seed(10);
    let pairs = (0..12).map(|case| {
        let (matrix, means) = (gram(&correlated(&mut random, 30, 9)), noise(&mut random, 1, 9).row(0).to_owned());
        let model = Portfolio::new(matrix.clone(), 7).unwrap().with_max_weight(0.16).unwrap();
        let model = model.with_means(means.clone()).unwrap();
        let (least, greatest) = model.return_range().unwrap();
        let target = least + f64::from(case) / 11.0 * (greatest - least);
        let best =
            least_quadratic((&matrix, &Array1::zeros(9)), &[(Array1::ones(9), 1.0), (means, target)], 7, (0.0, 0.16));
        (solved(model.with_target(target).unwrap().setup(Method::Auto)).1.objective, best)
    });
    assert_mostly_optimal("capped portfolio", &pairs.collect::<Vec<_>>());
}

#[test]
fn exact_fits_converge_though_their_gradients_are_rounding() {
    // With the last seed, which is one in tens of thousands, ever shorter steps all happen to raise the cost.
    for mut random in (0..200).chain([34_345]).map(Rng::with_seed) {
        let design = correlated(&mut random, 3, 8);
        let response = design.dot(&noise(&mut random, 8, 1).column(0).abs());
        assert!(solved(SparseNnls::new(design, response, 5).unwrap().setup(Method::Auto)).1.objective < 1e-20);
    }
}

#[test]
fn a_singular_covariance_may_be_rounded() {
    let matrix = gram(&correlated(&mut Rng::with_seed(5), 4, 30)).mapv(|entry| format!("{entry:.5e}").parse().unwrap());
    let model = Portfolio::new(matrix, 8).unwrap();
    assert!(model.risk(&solved(model.clone().setup(Method::Auto)).0).unwrap() < 1e-2);
}

#[test]
fn gaps_keep_each_variance_and_the_covariance_semidefinite() {
    // Each pair is seen apart from the third, and no joint distribution has their correlations 1, 1 and −1.
    let gap = f64::NAN;
    let returns =
        array![[1., 1., gap], [-1., -1., gap], [gap, 1., 1.], [gap, -1., -1.], [1., gap, -1.], [-1., gap, 1.]];
    let model = SparsePca::from_data(returns.clone(), 3).unwrap();
    assert!(model.variance_explained(&array![1.0, -1.0, 1.0]).unwrap() >= -1e-9);
    let risk = Portfolio::from_returns(returns, 3).unwrap().risk(&array![1.0, 0.0, 0.0]).unwrap();
    assert!((risk * risk - 4.0 / 3.0).abs() < 1e-14);

    // A late listing that moves with another asset is no hedge for it.
    let prices = array![[8., gap], [16., gap], [gap, gap], [8., 4.], [16., 8.], [8., 4.]];
    let model = Portfolio::from_prices(prices, 2).unwrap();
    let risks = [array![1.0, 0.0], array![0.0, 1.0], array![1.0, 1.0]].map(|x| model.risk(&x).unwrap());
    assert!((risks[0] + risks[1] - risks[2]).abs() < 1e-12);
    assert_eq!(model.return_range().unwrap(), (0.25, 0.25));
}

#[test]
fn a_frontier_rises_in_risk_and_keeps_its_targets() {
    let model = Portfolio::from_returns(correlated(&mut Rng::with_seed(6), 80, 20), 20).unwrap();
    let mut state = model.clone().setup(Method::Auto).unwrap().solve().unwrap();
    for target in model.frontier_targets(state.get_best_param().unwrap(), 8).unwrap() {
        let setup = model.clone().with_target(target).unwrap().setup(Method::Auto).unwrap();
        let next = setup.configure(|next| next.warm_start(&state)).solve().unwrap();
        assert!((model.expected_return(next.get_best_param().unwrap()).unwrap() - target).abs() < 1e-12);
        assert!(next.get_best_cost() >= state.get_best_cost() * (1.0 - 1e-9));
        state = next;
    }
    assert_eq!(nonzeros(state.get_best_param().unwrap()), 1);
}

fn setups(method: Method) -> [Setup<Array1<f64>>; 3] {
    let data = correlated(&mut Rng::with_seed(7), 40, 15);
    let market =
        Portfolio::from_returns(data.clone(), 3).and_then(|model| model.with_max_weight(0.5)?.with_target(0.0));
    let fit = SparseNnls::new(data.slice(s![.., 1..]).to_owned(), data.column(0).to_owned(), 2);
    [market.unwrap().setup(method), SparsePca::from_data(data, 4).unwrap().setup(method), fit.unwrap().setup(method)]
        .map(Result::unwrap)
}

#[test]
fn the_papers_method_is_nearly_feasible_and_no_better() {
    for (paper, auto) in setups(Method::Paper).into_iter().zip(setups(Method::Auto)) {
        let (paper, auto) = (solved(Ok(paper)).1, solved(Ok(auto)).1);
        assert!(paper.violation < 1e-6 && paper.objective >= auto.objective - 1e-5, "{paper} against {auto}");
    }
}

/// Runs one step at a time, each from the serialised state, and compares the end with that of a straight run.
fn assert_resumes(run: impl Fn(Option<SolverState<Array1<f64>>>, u64) -> SolverState<Array1<f64>>) {
    let (straight, mut state) = (run(None, u64::MAX), run(None, 1));
    while state.report().status == Status::IterationLimit && state.get_iter() < straight.get_iter() {
        let mut saved = Vec::new();
        ciborium::into_writer(&state, &mut saved).unwrap();
        state = run(Some(ciborium::from_reader(saved.as_slice()).unwrap()), state.get_iter() + 1);
    }
    let end = |state: &SolverState<Array1<f64>>| {
        (state.report().status, state.get_iter(), state.get_best_param().unwrap().mapv(f64::to_bits))
    };
    assert!(straight.get_iter() > 20);
    assert_eq!(end(&state), end(&straight));
}

#[test]
fn a_run_resumed_at_every_step_has_the_same_bits() {
    for model in 0..3 {
        assert_resumes(|saved, limit| {
            let setup = setups(Method::Auto).into_iter().nth(model).unwrap();
            setup.configure(|state| saved.unwrap_or(state).max_iters(limit)).solve().unwrap()
        });
    }
    let (loss, limit) = (Poisson::new(&mut Rng::with_seed(8)), Cardinality::new(3));
    assert_resumes(|saved, steps| {
        let problem =
            Composite::new(loss.clone()).with_prox(limit.clone()).with_refinement(SupportSearch::new(limit.clone()));
        let state = saved.unwrap_or(SolverState::new().param(Array1::zeros(9))).max_iters(steps);
        Executor::new(problem, Sdcam::new()).configure(|_| state).run().unwrap().state
    });
}

/// A plain argmin loss with no Hessian: `Σ exp(zᵢ) − yᵢzᵢ`, where `z = Ax`.
#[derive(Clone)]
struct Poisson(Array2<f64>, Array1<f64>);

impl Poisson {
    fn new(random: &mut Rng) -> Self {
        Self(correlated(random, 30, 9), Array1::from_shape_fn(30, |_| f64::from(random.u8(0..5))))
    }

    /// The cost at the end of a run from `start`, which must converge.
    fn least(problem: Composite<Self>, start: Array1<f64>) -> f64 {
        let solver = Sdcam::new().with_feasibility_tolerance(1e-9).unwrap();
        let state = Executor::new(problem, solver).configure(|state| state.param(start)).run().unwrap().state;
        assert_eq!(state.report().status, Status::Converged, "{}", state.report());
        state.get_best_cost()
    }
}

impl CostFunction for Poisson {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, x: &Array1<f64>) -> Result<f64, Error> {
        Ok(self.0.dot(x).iter().zip(&self.1).map(|(z, y)| z.exp() - y * z).sum())
    }
}

impl Gradient for Poisson {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, x: &Array1<f64>) -> Result<Array1<f64>, Error> {
        Ok((self.0.dot(x).exp() - &self.1).dot(&self.0))
    }
}

#[test]
fn a_users_own_loss_matches_enumeration() {
    let (mut random, mut pairs) = (Rng::with_seed(9), Vec::new());
    for case in 0..30 {
        let (loss, limit) = (Poisson::new(&mut random), Cardinality::new(3));
        let limit = match case % 5 {
            0 | 1 => limit,
            2 => limit.with_bounds(-0.1, 0.3).unwrap(),
            3 => limit.on_simplex(1.0).unwrap(),
            _ => limit.on_sphere(0.2).unwrap(),
        };
        let balanced = |len| (case % 5 == 1).then(|| Affine::new(Array2::ones((1, len)), array![0.5]).unwrap());
        let constrained = |loss: Poisson| {
            let len = loss.0.ncols();
            let with_balance = |problem: Composite<_>, balance| problem.with_term(balance, Identity::new(len));
            balanced(len).into_iter().fold(Composite::new(loss).with_prox(limit.clone()), with_balance)
        };
        let on_support = |support: Vec<usize>| {
            let part = Poisson(loss.0.select(sdcam::ndarray::Axis(1), &support), loss.1.clone());
            Poisson::least(constrained(part), Array1::zeros(3))
        };
        let best = supports(9, 3).filter(|support| support.len() == 3).map(on_support).fold(f64::INFINITY, f64::min);
        let search =
            balanced(9).into_iter().try_fold(SupportSearch::new(limit.clone()), SupportSearch::with_equalities);
        pairs.push((Poisson::least(constrained(loss).with_refinement(search.unwrap()), Array1::zeros(9)), best));
    }
    assert_mostly_optimal("Poisson regression", &pairs);
}
