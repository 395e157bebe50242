use std::sync::Arc;

use fastrand::Rng;
use sdcam::Status;
use sdcam::model::{Budget, Fused, Method};
use sdcam::ndarray::{Array1, Array2};
use sdcam::prox::{CappedL1, L0, L1, LogSum, Lp, Mcp, Penalty, Scad};
use sdcam::solver::Cancellation;

use crate::support::{distance, gaussian, gaussian_matrix, gaussians, paper_signal};
use crate::{refused, snpg, solved};

type Shared = Arc<dyn Penalty>;

fn penalties(weight: f64) -> [Shared; 8] {
    [
        Arc::new(L0::new(weight).unwrap()),
        Arc::new(L1::new(weight).unwrap()),
        Arc::new(Lp::new(0.5, weight).unwrap()),
        Arc::new(Lp::new(0.8, weight).unwrap()),
        Arc::new(Scad::new(0.5, 3.7).unwrap().with_slope(weight).unwrap()),
        Arc::new(Mcp::new(0.5, 3.0).unwrap().with_slope(weight).unwrap()),
        Arc::new(LogSum::new(0.5, weight).unwrap()),
        Arc::new(CappedL1::new(1.0, weight).unwrap()),
    ]
}

fn miss(level: f64, sample: f64) -> f64 {
    if sample.is_nan() { 0.0 } else { 0.5 * (level - sample).powi(2) }
}

fn objective(x: &[f64], b: &[f64], values: &Shared, jumps: &Shared) -> f64 {
    let own: f64 = x.iter().zip(b).map(|(x, b)| miss(*x, *b) + values.at(x.abs())).sum();
    own + x.windows(2).map(|pair| jumps.at((pair[1] - pair[0]).abs())).sum::<f64>()
}

/// The least objective of any signal on a grid of levels, by dynamic programming.
fn best_on_grid(b: &[f64], values: &Shared, jumps: &Shared, (lower, upper): (f64, f64)) -> f64 {
    let levels: Vec<f64> = (-150..=150).map(|k| 0.04 * f64::from(k)).filter(|x| (lower..=upper).contains(x)).collect();
    let steps: Vec<f64> = (0..levels.len()).map(|k| jumps.at(0.04 * k as f64)).collect();
    let least = |costs: &mut dyn Iterator<Item = f64>| costs.fold(f64::INFINITY, f64::min);
    let costs = b.iter().fold(vec![0.0; levels.len()], |costs: Vec<f64>, sample| {
        let arrive =
            |to: usize| least(&mut costs.iter().enumerate().map(|(from, cost)| cost + steps[from.abs_diff(to)]));
        levels
            .iter()
            .enumerate()
            .map(|(to, level)| arrive(to) + miss(*level, *sample) + values.at(level.abs()))
            .collect()
    });
    least(&mut costs.into_iter())
}

#[test]
fn every_penalty_rivals_the_best_on_a_fine_grid() {
    let (mut rng, mut misses) = (Rng::with_seed(0), 0);
    for (case, jumps) in penalties(0.8).into_iter().cycle().take(48).enumerate() {
        let mut level = 0.0;
        let mut sample = |_| {
            level = if rng.f64() < 0.15 { f64::from(rng.i8(-3..=3)) } else { level };
            if case % 5 == 0 && rng.f64() < 0.2 { f64::NAN } else { level + 0.4 * gaussian(&mut rng) }
        };
        let b: Vec<f64> = (0..40).map(&mut sample).collect();
        let values = penalties(if case % 3 == 0 { 0.0 } else { 0.2 })[case / 6].clone();
        let (lower, upper) = if case % 7 == 3 { (-1.0, 2.0) } else { (f64::NEG_INFINITY, f64::INFINITY) };
        let model = Fused::new(b.clone()).unwrap().with_sparsity(values.clone()).with_jumps(jumps.clone());
        let (x, report) = solved(model.with_bounds(lower, upper).unwrap().setup(Method::Auto));

        let (found, best) = (objective(&x, &b, &values, &jumps), best_on_grid(&b, &values, &jumps, (lower, upper)));
        assert!(found <= best * (1.0 + 2e-3), "case {case}: {found}, but the grid has {best}");
        misses += usize::from(found > best * (1.0 + 1e-4));
        assert!((report.objective / found - 1.0).abs() < 1e-12 && x.iter().all(|x| (lower..=upper).contains(x)));
        assert!(x.windows(2).all(|pair| pair[0] == pair[1] || (pair[0] - pair[1]).abs() > 1e-6), "case {case}: {x:?}");
    }
    assert!(misses <= 3, "{misses} of 48 are more than 1e-4 above the grid's best");
}

#[test]
fn the_default_beats_the_paper_and_its_baseline() {
    let (b, weight) = paper_signal(300, 0);
    let model = Fused::new(b.clone()).unwrap().with_sparsity(L1::new(weight).unwrap());
    let model = model.with_jumps(Lp::new(0.5, weight).unwrap());
    let [(_, ours), (_, paper)] = [Method::Auto, Method::Paper].map(|method| solved(model.clone().setup(method)));
    let [.., baseline] = snpg::snpg(&b, weight, 8).unwrap()[7];
    assert!(ours.objective < paper.objective && ours.objective < baseline && 100 * ours.iterations < paper.iterations);
    assert!(paper.objective < 1.01 * ours.objective && baseline < 1.02 * ours.objective);
    assert_eq!(paper.stages.len(), 1 + 9);
}

#[test]
fn the_default_weight_finds_the_pulses_in_any_units() {
    let truth = |i: usize| [0.0, 3.0, 1.0, -2.0][i / 250];
    let noise = gaussians(&mut Rng::with_seed(0), 1000);
    for unit in [1.0, 1e-9, 1e9] {
        let model = Fused::new((0..1000).map(|i| unit * (truth(i) + 0.2 * noise[i])).collect::<Vec<_>>()).unwrap();
        assert!((model.noise_level().unwrap() / unit - 0.2).abs() < 0.02);
        let (x, _) = solved(model.setup(Method::Auto));
        assert_eq!((1..1000).filter(|i| x[*i] != x[i - 1]).collect::<Vec<_>>(), [250, 500, 750]);
    }
}

/// A signal this long is searched in pieces, whose seams must not show.
#[test]
fn a_long_periodic_signal_has_the_same_jumps_in_every_period() {
    let mut rng = Rng::with_seed(0);
    let period: Vec<f64> = (0..1000).map(|i| f64::from(i / 125 * 7 % 5) + gaussian(&mut rng)).collect();
    let model = Fused::new(period.repeat(263)).unwrap().with_jumps(Lp::new(0.5, 5.0).unwrap());
    let (x, _) = solved(model.setup(Method::Auto));
    let jumps = |at: usize| (0..1000).filter(|i| x[1000 * at + i] != x[1000 * at + i - 1]).collect::<Vec<_>>();
    assert!(jumps(1).len() >= 8 && (2..262).all(|at| jumps(at) == jumps(1)));
}

#[test]
fn a_design_with_fewer_rows_than_columns_recovers_the_steps() {
    for seed in 0..3 {
        let mut rng = Rng::with_seed(seed);
        let truth = Array1::from_shape_fn(80, |i| [0.0, 2.0, -1.0, 1.0][i / 20]);
        let design = gaussian_matrix(&mut rng, (40, 80));
        let mut b = design.dot(&truth) + 0.1 * Array1::from(gaussians(&mut rng, 40));
        b[3] = f64::NAN;
        let model = Fused::new(b).unwrap().with_design(design).unwrap().with_jumps(Lp::new(0.5, 2.0).unwrap());
        let (x, _) = solved(model.setup(Method::Auto));
        assert_eq!((1..80).filter(|i| x[*i] != x[i - 1]).collect::<Vec<_>>(), [20, 40, 60]);
        assert!(distance(&x, &truth) < 0.3);
    }
}

#[test]
fn a_blurred_signal_is_not_fitted_with_its_noise() {
    let truth = Array1::from_shape_fn(120, |i| [0.0, 2.0, -1.0, 3.0, 1.0, 0.0][i / 20]);
    let blur = Array2::from_shape_fn((120, 120), |(i, j)| (-(i as f64 - j as f64).powi(2) / 18.0).exp());
    for (seed, jumps) in (0..).zip(penalties(0.7)) {
        let noise = 0.2 * Array1::from(gaussians(&mut Rng::with_seed(seed), 120));
        let planted =
            0.5 * noise.dot(&noise) + [2.0, 3.0, 4.0, 2.0, 1.0].map(|jump| jumps.at(jump)).iter().sum::<f64>();
        let model = Fused::new(blur.dot(&truth) + noise).unwrap().with_design(blur.clone()).unwrap();
        let (_, report) = solved(model.with_jumps(jumps).setup(Method::Auto));
        assert!(report.objective < planted, "{seed}: {report}, but the truth has {planted}");
    }
}

#[test]
fn an_image_becomes_its_regions() {
    let (mut rng, inside) = (Rng::with_seed(0), |(i, j): (usize, usize)| (6..18).contains(&i) && (8..25).contains(&j));
    let sample =
        |cell| if rng.f64() < 0.02 { f64::NAN } else { 2.0 * f64::from(inside(cell)) + 0.2 * gaussian(&mut rng) };
    let image = Array2::from_shape_fn((24, 30), sample);
    for jumps in &penalties(0.3)[..3] {
        let (x, report) = solved(Fused::new(image.clone()).unwrap().with_jumps(jumps.clone()).setup(Method::Auto));
        // The truth has 58 edges on its border.
        let planted: f64 = image.indexed_iter().map(|(cell, b)| miss(2.0 * f64::from(inside(cell)), *b)).sum();
        assert!(report.objective < planted + 58.0 * jumps.at(2.0));
        let flat = x.iter().filter(|level| **level == x[(0, 0)] || **level == x[(12, 15)]).count();
        assert!(flat > if jumps.slope(0.0).is_finite() { 400 } else { 715 }, "{flat} cells are on the two levels");
    }
}

#[test]
fn trivial_data_are_their_own_answer() {
    for b in [vec![7.0], vec![0.0; 5], vec![-2.5; 5]] {
        assert_eq!(solved(Fused::new(b.clone()).unwrap().setup(Method::Auto)).0, b);
    }
    let (x, _) = solved(Fused::new(vec![f64::NAN, 4.0, f64::NAN]).unwrap().setup(Method::Auto));
    assert_eq!(x, [4.0; 3]);
}

#[test]
fn bad_data_are_refused() {
    refused(Fused::new(Vec::<f64>::new()), "no sample");
    refused(Fused::new(vec![f64::NAN; 2]), "no sample");
    refused(Fused::new(vec![1.0, f64::INFINITY]), "inf");
    refused(Fused::new(vec![1e200, 0.0]), "the data");
    refused(Fused::new(vec![1.0; 3]).unwrap().with_design(Array2::ones((2, 2))), "2 rows");
    refused(Fused::new(vec![1.0; 3]).unwrap().with_bounds(1.0, f64::NAN), "NaN");
}

#[test]
fn exact_steps_have_no_noise_and_rounded_data_have_some() {
    let steps: Vec<f64> = (0..32).map(|i| [0.0, 100.0, 0.0, 5.0][i / 8]).collect();
    assert_eq!(solved(Fused::new(steps.clone()).unwrap().setup(Method::Auto)).0, steps);
    let mut gaps = steps.clone();
    gaps[10..13].fill(f64::NAN);
    assert!(distance(&solved(Fused::new(gaps).unwrap().setup(Method::Auto)).0, &steps) < 1e-6);

    let noise = gaussians(&mut Rng::with_seed(0), 4000);
    let rounded: Vec<f64> = noise.iter().map(|noise| (0.3 * noise).round()).collect();
    let spread = (rounded.iter().map(|x| x * x).sum::<f64>() / 4000.0).sqrt();
    let model = Fused::new(rounded.iter().zip(0..).map(|(x, i)| x + f64::from(i / 1000) * 100.0).collect::<Vec<_>>());
    assert!((model.unwrap().noise_level().unwrap() / spread - 1.0).abs() < 0.15);
}

#[test]
fn l1_jumps_across_gaps_are_optimal_whatever_the_range() {
    let mut rng = Rng::with_seed(0);
    let b: Vec<f64> =
        (0..300).map(|i| if i % 7 < 2 { f64::NAN } else { 1e4 * f64::from(i / 100) + gaussian(&mut rng) }).collect();
    // A monotone path through a gap costs what one jump does, so leaving the gaps out changes nothing.
    let seen: Vec<f64> = b.iter().copied().filter(|b| !b.is_nan()).collect();
    for weight in [1e-6, 0.5] {
        let objective = |b: &[f64]| {
            solved(Fused::new(b.to_vec()).unwrap().with_jumps(L1::new(weight).unwrap()).setup(Method::Auto)).1.objective
        };
        assert!((objective(&b) / objective(&seen) - 1.0).abs() < 1e-9);
    }
}

#[test]
fn a_cancelled_estimate_of_the_noise_says_so() {
    let (mut rng, cancellation) = (Rng::with_seed(0), Cancellation::new());
    let model = Fused::new(gaussians(&mut rng, 20)).unwrap().with_design(gaussian_matrix(&mut rng, (20, 30))).unwrap();
    let budget = Budget::new().with_cancellation(cancellation.clone());
    let model = model.with_budget(budget.clone());
    let finished = model.noise_level().unwrap();
    assert!(!budget.has_cut_short());
    cancellation.cancel();
    assert!(model.noise_level().unwrap() >= finished && budget.has_cut_short());
    assert_eq!(model.setup(Method::Auto).unwrap().solve().unwrap().report().status, Status::Interrupted);
}

#[test]
fn a_jump_that_a_bound_puts_at_its_cap_leaves_no_descent() {
    let [values, jumps] = [0.1, 1.0].map(|weight| Arc::new(CappedL1::new(1.0, weight).unwrap()) as Shared);
    for seed in 0..4 {
        let mut rng = Rng::with_seed(seed);
        let levels: Vec<f64> = (0..40).map(|at| f64::from(at % 2) * 2.0 * gaussian(&mut rng)).collect();
        let b: Vec<f64> = (0..2000).map(|at| levels[at / 50] + 0.5 * gaussian(&mut rng)).collect();
        let model = Fused::new(b.clone()).unwrap().with_sparsity(values.clone()).with_jumps(jumps.clone());
        let x = solved(model.with_bounds(-1.0, f64::INFINITY).unwrap().setup(Method::Auto)).0;
        let least = objective(&x, &b, &values, &jumps);
        for (edge, len) in (1..x.len()).filter(|at| (x[*at] - x[at - 1]).abs() == 1.0).flat_map(|at| [(at, 1), (at, 3)])
        {
            for (run, by) in [edge.saturating_sub(len)..edge, edge..x.len().min(edge + len)]
                .into_iter()
                .flat_map(|run| [(run.clone(), 1e-4), (run, -1e-4)])
            {
                let mut moved = x.clone();
                moved[run].iter_mut().for_each(|x| *x = (*x + by).max(-1.0));
                assert!(objective(&moved, &b, &values, &jumps) >= least - 1e-9, "seed {seed}, entry {edge}");
            }
        }
    }
}
