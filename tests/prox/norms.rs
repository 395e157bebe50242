use sdcam::prox::{Hinge, L2, LInfinity, Quantile, Slope};

use crate::brute::{best, minimise, on_runs, radial};
use crate::harness::{check, expect, norm, objective};

#[test]
fn l2() {
    for weight in [0.0, 0.7] {
        check(&L2::new(weight).unwrap(), 3, |x| weight * norm(x), |v, step| radial(|u| weight * u, v, step));
    }
}

#[test]
fn l_infinity() {
    let top = |x: &[f64]| x.iter().fold(0.0, |top, x| x.abs().max(top));
    for weight in [0.0, 0.7] {
        let reference = |v: &[f64], step: f64| {
            let clipped = |level: f64| v.iter().map(|v| v.clamp(-level, level)).collect::<Vec<_>>();
            clipped(minimise(|level| objective(&clipped(level), v, step, weight * level), 0.0, top(v)))
        };
        check(&LInfinity::new(weight).unwrap(), 4, |x| weight * top(x), reference);
    }
}

#[test]
fn slope() {
    let ranking = |x: &[f64]| {
        let mut order: Vec<usize> = (0..x.len()).collect();
        order.sort_by(|&a, &b| x[b].abs().total_cmp(&x[a].abs()));
        order
    };
    for weights in [[2.0, 1.0, 1.0, 0.3, 0.0], [0.5; 5], [1.0, 0.0, 0.0, 0.0, 0.0]] {
        let formula = |x: &[f64]| ranking(x).into_iter().zip(weights).map(|(i, weight)| weight * x[i].abs()).sum();
        // The prox keeps signs and order, so only the runs of equal magnitude are unknown.
        let reference = |v: &[f64], step: f64| {
            let order = ranking(v);
            let pulled: Vec<f64> = order.iter().zip(weights).map(|(&i, weight)| v[i].abs() - step * weight).collect();
            let unsorted = |levels: Vec<f64>| {
                let mut u = v.to_vec();
                order.iter().zip(levels).for_each(|(&i, level)| u[i] = level.max(0.0).copysign(v[i]));
                u
            };
            best(on_runs(&pulled).into_iter().map(unsorted), formula, v, step)
        };
        check(&Slope::new(weights.to_vec()).unwrap(), 5, formula, reference);
    }
    expect(&Slope::new(vec![3.0, 1.0]).unwrap(), &[-4.0, 5.0], 1.0, &[-2.5, 2.5]);
    expect(&Slope::new(vec![]).unwrap(), &[], 1.0, &[]);
}

#[test]
fn bad_parameters_are_refused() {
    assert!(Slope::new(vec![1.0, 2.0]).is_err());
    for bad in [f64::NAN, -1.0, f64::INFINITY] {
        assert!(L2::new(bad).is_err() && LInfinity::new(bad).is_err() && Slope::new(vec![bad]).is_err());
    }
}

/// Checks the sum of a function that is linear on either side of a kink, with these slopes.
fn check_kinked(prox: &dyn sdcam::prox::Prox, phi: impl Fn(f64) -> f64, kink: f64, slopes: [f64; 2]) {
    let scalar = |v: f64, step: f64| {
        let candidates = [kink, v - step * slopes[0], v - step * slopes[1]].map(|u| vec![u]);
        best(candidates, |u| phi(u[0]), &[v], step)[0]
    };
    check(prox, 3, |x| x.iter().map(|x| phi(*x)).sum(), |v, step| v.iter().map(|v| scalar(*v, step)).collect());
}

#[test]
fn hinge() {
    for weight in [0.0, 0.7] {
        check_kinked(&Hinge::new(weight).unwrap(), |u| weight * (1.0 - u).max(0.0), 1.0, [-weight, 0.0]);
    }
    expect(&Hinge::new(2.0).unwrap(), &[-3.0, 0.5, 4.0], 1.0, &[-1.0, 1.0, 4.0]);
    assert!(Hinge::new(-1.0).is_err() && Hinge::new(f64::NAN).is_err());
}

#[test]
fn quantile() {
    for level in [0.0, 0.3, 0.5, 1.0] {
        let slopes = [-2.0 * level, 2.0 * (1.0 - level)];
        check_kinked(&Quantile::new(level, 2.0).unwrap(), |u| (slopes[0] * u).max(slopes[1] * u), 0.0, slopes);
    }
    assert!(
        [(1.1, 1.0), (f64::NAN, 1.0), (0.5, -1.0)]
            .iter()
            .all(|(level, weight)| Quantile::new(*level, *weight).is_err())
    );
}
