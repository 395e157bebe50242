use std::time::Duration;

use fastrand::Rng;
use sdcam::Status;
use sdcam::model::{Budget, Changes, Method};
use sdcam::ndarray::{Array2, ArrayView1};

use crate::support::{gaussian, gaussians};
use crate::{refused, solved};

/// Half the squared error of least squares on these columns, by Gram and Schmidt. Missing samples have no row.
fn least_error(b: ArrayView1<f64>, columns: &[Vec<f64>]) -> f64 {
    let seen = |column: &[f64]| column.iter().zip(b).filter(|(_, b)| !b.is_nan()).map(|(x, _)| *x).collect::<Vec<_>>();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut basis: Vec<Vec<f64>> = Vec::new();
    let reduce = |mut v: Vec<f64>, basis: &[Vec<f64>]| {
        for q in basis {
            let share = dot(q, &v) / dot(q, q);
            v.iter_mut().zip(q).for_each(|(v, q)| *v -= share * q);
        }
        v
    };
    for column in columns {
        let rest = reduce(seen(column), &basis);
        basis.extend((dot(&rest, &rest) > 1e-12).then_some(rest));
    }
    let rest = reduce(seen(&b.to_vec()), &basis);
    0.5 * dot(&rest, &rest)
}

/// The least error for each number of changes, over every set of cuts.
fn enumerate(b: &Array2<f64>, border: Option<usize>, least: usize, slope: bool) -> Vec<f64> {
    let len = b.nrows();
    let mut best = vec![f64::INFINITY; len];
    for mask in 0..1_usize << (len - 1) {
        let starts: Vec<usize> = (0..len).filter(|row| *row == 0 || mask >> (row - 1) & 1 == 1).chain([len]).collect();
        if starts.windows(2).any(|pair| pair[1] - pair[0] < least) || border.is_some_and(|at| !starts.contains(&at)) {
            continue;
        }
        let mut columns = Vec::new();
        for &start in &starts[..starts.len() - 1] {
            if !slope || start == 0 || Some(start) == border {
                columns.push((0..len).map(|row| f64::from(row >= start)).collect());
            }
            columns.extend(slope.then(|| (0..len).map(|row| row.saturating_sub(start) as f64).collect()));
        }
        let changes = starts.len() - 2 - usize::from(border.is_some());
        best[changes] = best[changes].min(b.columns().into_iter().map(|b| least_error(b, &columns)).sum());
    }
    best
}

#[test]
fn every_mix_of_options_finds_the_best_of_all_cuts() {
    let mut rng = Rng::with_seed(0);
    for case in 0..400 {
        let (len, slope, least) = (rng.usize(6..=11), case % 2 == 1, rng.usize(1..=3));
        let (channels, gaps, whole) = (if rng.f64() < 0.3 { 2 } else { 1 }, rng.f64() < 0.3, rng.f64() < 0.3);
        let border = rng.bool().then(|| rng.usize(3..=len - 3));
        let b = Array2::from_shape_fn((len, channels), |(row, _)| match 2.0 * gaussian(&mut rng) {
            _ if gaps && row != 2 && rng.f64() < 0.25 => f64::NAN,
            sample => {
                if whole {
                    (0.5 * sample).round()
                } else {
                    sample
                }
            }
        });
        let keys: Vec<bool> = (0..len).map(|row| border.is_some_and(|at| row >= at)).collect();
        let model = Changes::new(b.clone()).unwrap().with_groups(&keys).unwrap().with_min_length(least).unwrap();
        let model = if slope { model.with_slope() } else { model };
        let (errors, count, price) = (enumerate(&b, border, least, slope), rng.usize(..5), 3.0 * rng.f64().powi(2));

        let counted = errors[..=count].iter().copied().fold(f64::INFINITY, f64::min);
        let priced =
            errors.iter().zip(0..).map(|(error, k)| error + price * f64::from(k)).fold(f64::INFINITY, f64::min);
        for (model, best, most) in
            [(model.clone().with_count(count), counted, count), (model.with_penalty(price).unwrap(), priced, len)]
        {
            let (x, report) = solved(model.clone().setup(Method::Auto));
            // Channels of slopes keep only some paths.
            let allowed = if slope && channels > 1 { 0.02 * best } else { 0.0 } + 1e-9;
            assert!((-1e-9..=allowed).contains(&(report.objective - best)), "case {case}: {report}, not {best}");
            let segments = model.segments(&x).unwrap();
            assert!(segments.len() <= most + 1 + usize::from(border.is_some()), "case {case}: {segments:?}");
            assert!(segments.iter().all(|rows| rows.len() >= least), "case {case}: {segments:?}");
        }
    }
}

#[test]
fn a_least_length_finds_the_best_of_all_cuts_across_long_gaps() {
    let mut rng = Rng::with_seed(5);
    for case in 0..300 {
        let (least, count, price) = (rng.usize(2..=3), rng.usize(1..4), rng.f64());
        let sample = |(row, _)| if row != 4 && rng.f64() < 0.55 { f64::NAN } else { 2.0 * gaussian(&mut rng) };
        let b = Array2::from_shape_fn((14, 1), sample);
        let (errors, model) =
            (enumerate(&b, None, least, false), Changes::new(b).unwrap().with_min_length(least).unwrap());
        let least_of = |most: usize, price: f64| {
            errors[..=most].iter().zip(0..).map(|(error, k)| error + price * f64::from(k)).fold(f64::INFINITY, f64::min)
        };
        let limited = [model.clone().with_count(count), model.with_penalty(price).unwrap()];
        for (model, best) in limited.into_iter().zip([least_of(count, 0.0), least_of(13, price)]) {
            let (_, report) = solved(model.setup(Method::Auto));
            assert!((report.objective - best).abs() < 1e-9, "case {case}: {report}, not {best}");
        }
    }
}

#[test]
fn the_default_sees_through_correlated_and_skewed_noise() {
    let (mut rng, found) = (Rng::with_seed(6), |b: Vec<f64>| starts(Changes::new(b).unwrap()));
    let noise = gaussians(&mut rng, 6100);
    let beside_huge = (0..400).map(|row| [0.0, 10.0, 0.0, 1e3][row / 100] + 0.8 * noise[row] + 0.6 * noise[row + 1]);
    assert_eq!(found(beside_huge.collect()), [100, 200, 300]);
    let smoothed = |row: usize| noise[row..row + 50].iter().sum::<f64>();
    assert_eq!(found((0..6000).map(smoothed).collect()), [0; 0]);
    let bump = found((0..6000).map(|row| smoothed(row) + 25.0 * f64::from(row / 2000 == 1)).collect());
    assert!(bump.len() == 2 && bump[0].abs_diff(2000) < 50 && bump[1].abs_diff(4000) < 50, "{bump:?}");
    assert_eq!(found((0..500).map(|_| f64::from(rng.f64() < 0.02)).collect()), [0; 0]);
    let skewed = found((0..800).map(|row| noise[row].exp() + 6.0 * f64::from(row >= 400)).collect());
    assert!(skewed.len() == 1 && skewed[0].abs_diff(400) < 5, "{skewed:?}");
    // One true spike in plain noise is no heavy tail.
    assert_eq!(found((0..400).map(|row| noise[row] + 30.0 * f64::from(row == 90)).collect()), [90, 91]);
}

fn starts(model: Changes<Vec<f64>>) -> Vec<usize> {
    let (x, _) = solved(model.clone().setup(Method::Auto));
    model.segments(&x).unwrap().iter().skip(1).map(|rows| rows.start).collect()
}

#[test]
fn a_large_count_matches_the_plain_programme() {
    let mut rng = Rng::with_seed(1);
    let b: Vec<f64> = (0..150).map(|i| f64::from(i / 7 % 3) + 0.5 * gaussian(&mut rng)).collect();
    let error = |rows: &[f64]| {
        0.5 * (rows.iter().map(|x| x * x).sum::<f64>() - rows.iter().sum::<f64>().powi(2) / rows.len() as f64)
    };
    for least in [1, 3] {
        let mut costs: Vec<f64> =
            (0..=150).map(|end| if end < least { f64::INFINITY } else { error(&b[..end]) }).collect();
        for count in 1..=45 {
            let through = |end: usize| {
                (least..=end.saturating_sub(least))
                    .map(|cut| costs[cut] + error(&b[cut..end]))
                    .fold(costs[end], f64::min)
            };
            costs = (0..=150).map(through).collect();
            let model = Changes::new(b.clone()).unwrap().with_min_length(least).unwrap().with_count(count);
            let (_, report) = solved(model.setup(Method::Auto));
            assert!((report.objective - costs[150]).abs() < 1e-9, "{count} changes: {report}, not {}", costs[150]);
        }
    }
}

#[test]
fn a_long_broken_line_is_found_from_coarse_to_fine() {
    let (knots, noise) = ([1203, 2950, 4411], gaussians(&mut Rng::with_seed(2), 6000));
    let bend = |row: usize| {
        knots.iter().zip([0.02, -0.05, 0.04]).map(|(knot, by)| by * row.saturating_sub(*knot) as f64).sum::<f64>()
    };
    let model = Changes::new((0..6000).map(|row| 1e3 + bend(row) + 0.1 * noise[row]).collect::<Vec<_>>()).unwrap();
    let model = model.with_slope().with_count(3);
    let (x, report) = solved(model.clone().setup(Method::Auto));
    assert!(report.objective < noise.iter().map(|noise| 0.005 * noise * noise).sum());
    let found = model.segments(&x).unwrap();
    assert!(
        found.len() == 4 && found[1..].iter().zip(knots).all(|(rows, knot)| rows.start.abs_diff(knot) <= 3),
        "{found:?}"
    );
}

#[test]
fn the_default_marks_plain_steps_and_no_trend_in_any_units() {
    let noise = gaussians(&mut Rng::with_seed(3), 400);
    for unit in [1.0, 1e-9, 1e9] {
        let model = |truth: &dyn Fn(usize) -> f64, sigma: f64| {
            Changes::new((0..400).map(|row| unit * (truth(row) + sigma * noise[row])).collect::<Vec<_>>()).unwrap()
        };
        for sigma in [0.0, 0.5] {
            assert_eq!(starts(model(&|row| [0.0, 100.0, 0.0, 5.0][row / 100], sigma)), [100, 200, 300]);
            assert_eq!(starts(model(&|row| 0.05 * row as f64, sigma)), [0; 0]);
            assert_eq!(starts(model(&|_| 7.0, sigma)), [0; 0]);
            assert_eq!(starts(model(&|row| 0.3 * row as f64, sigma).with_slope()), [0; 0]);
            assert_eq!(starts(model(&|row| row.abs_diff(150) as f64, sigma).with_slope()), [150]);
        }
        let walk = |row: usize| noise[..row].iter().sum();
        assert!(starts(model(&walk, 0.0)).len() <= 5);
    }
}

#[test]
fn a_spent_budget_leaves_the_fit_without_changes() {
    let budget = Budget::new().with_time_limit(Duration::ZERO);
    let model = Changes::new(vec![0.0, 0.0, 6.0]).unwrap().with_count(1).with_budget(budget);
    let state = model.setup(Method::Auto).unwrap().solve().unwrap();
    assert_eq!(state.report().status, Status::TimeLimit);
    assert_eq!(state.into_best_param().unwrap(), [2.0; 3]);
}

#[test]
fn bad_series_are_refused() {
    let model = || Changes::new(vec![1.0, 2.0, 3.0]).unwrap();
    refused(Changes::new(Vec::<f64>::new()), "no sample");
    refused(Changes::new(Array2::from_shape_fn((3, 2), |(_, channel)| [1.0, f64::NAN][channel])), "channel 2");
    refused(Changes::new(vec![f64::INFINITY]), "inf");
    refused(model().with_penalty(-1.0), "penalty");
    refused(model().with_min_length(0), "least length");
    refused(model().with_min_length(4), "length of 3");
    refused(model().with_min_length(2).unwrap().with_groups(&[0, 0, 1]), "row 3");
    refused(model().with_groups(&[0, 1]), "2 keys");
    refused(model().segments(&vec![0.0]), "length 1");
}
