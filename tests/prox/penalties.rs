use std::sync::Arc;

use fastrand::Rng;
use sdcam::prox::{
    CappedL1, ElasticNet, Entrywise, Form, Huber, L0, L1, LogSum, Lp, Mcp, Penalty, Scad, SquaredL2, TruncatedQuadratic,
};

use crate::brute::scalar;
use crate::harness::{answer, check, expect, inside, objective, random};

const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

type Formula = Box<dyn Fn(f64) -> f64>;

/// Every scalar penalty, with its formula as the literature writes it.
pub fn catalogue() -> Vec<(Arc<dyn Penalty>, Formula)> {
    fn entry(penalty: impl Penalty + 'static, phi: impl Fn(f64) -> f64 + 'static) -> (Arc<dyn Penalty>, Formula) {
        (Arc::new(penalty), Box::new(phi))
    }
    let scad = |knee: f64, a: f64, u: f64| match u {
        u if u <= knee => knee * u,
        u if u <= a * knee => (2.0 * a * knee * u - u * u - knee * knee) / (2.0 * (a - 1.0)),
        _ => knee * knee * (a + 1.0) / 2.0,
    };
    let mcp =
        |knee: f64, g: f64, u: f64| if u <= g * knee { knee * u - u * u / (2.0 * g) } else { g * knee * knee / 2.0 };
    let mut all = vec![
        entry(L0::new(0.7).unwrap(), |u| if u > 0.0 { 0.7 } else { 0.0 }),
        entry(L1::new(0.7).unwrap(), |u| 0.7 * u),
        entry(L1::new(0.0).unwrap(), |_| 0.0),
        entry(Lp::new(0.5, 0.0).unwrap(), |_| 0.0),
        entry(Scad::new(1.0, 3.7).unwrap(), move |u| scad(1.0, 3.7, u)),
        entry(Scad::new(0.5, 1.2).unwrap().with_slope(2.0).unwrap(), move |u| 4.0 * scad(0.5, 1.2, u)),
        entry(Mcp::new(1.0, 3.0).unwrap(), move |u| mcp(1.0, 3.0, u)),
        entry(Mcp::new(2.0, 0.5).unwrap().with_slope(0.5).unwrap(), move |u| 0.25 * mcp(2.0, 0.5, u)),
        entry(LogSum::new(1.0, 1.0).unwrap(), f64::ln_1p),
        entry(LogSum::new(0.01, 0.3).unwrap(), |u| 0.3 * (100.0 * u).ln_1p()),
        entry(CappedL1::new(1.5, 0.8).unwrap(), |u| 0.8 * u.min(1.5)),
        entry(TruncatedQuadratic::new(1.5, 0.8).unwrap(), |u| 0.4 * (u * u).min(2.25)),
        entry(SquaredL2::new(0.8).unwrap(), |u| 0.4 * u * u),
        entry(ElasticNet::new(0.3, 0.8).unwrap(), |u| 0.3 * u + 0.4 * u * u),
        entry(Huber::new(1.5, 0.8).unwrap(), |u| 0.8 * if u <= 1.5 { u * u / 2.0 } else { 1.5 * u - 1.125 }),
    ];
    all.extend(
        [0.5, 2.0 / 3.0, 0.01, 0.3, 0.9, 0.999].map(|p| entry(Lp::new(p, 0.7).unwrap(), move |u| 0.7 * u.powf(p))),
    );
    all
}

#[test]
fn plain_sums() {
    for (index, (penalty, phi)) in catalogue().into_iter().enumerate() {
        println!("penalty {index}");
        let formula = |x: &[f64]| x.iter().map(|x| phi(x.abs())).sum();
        check(&penalty, 2, formula, |v, step| v.iter().map(|v| scalar(&phi, *v, step, FREE)).collect());
    }
}

#[test]
fn with_weights_and_boxes() {
    let weights = [1.0, 0.0, 2.5];
    for (index, (penalty, phi)) in catalogue().into_iter().enumerate() {
        for bounds in [FREE, (-1.0, 2.0), (0.0, f64::INFINITY), (0.4, 4.0), (-5.0, -1.1), (0.7, 0.7)] {
            println!("penalty {index} on {bounds:?}");
            let weighted = Entrywise::new(penalty.clone()).with_weights(weights.to_vec()).unwrap();
            let term = |(x, w): (&f64, f64)| w * phi(x.abs()) + inside((bounds.0..=bounds.1).contains(x));
            check(
                &weighted.with_bounds(bounds.0, bounds.1).unwrap(),
                3,
                |x| x.iter().zip(weights).map(term).sum(),
                |v, step| v.iter().zip(weights).map(|(v, w)| scalar(&phi, *v, step * w, bounds)).collect(),
            );
        }
    }
}

/// A dense sweep passes every threshold, and is long enough for the path that skips whole blocks.
#[test]
fn sweeps_through_the_thresholds() {
    let mut rng = Rng::with_seed(2);
    for (index, (penalty, phi)) in catalogue().into_iter().enumerate() {
        for step in [1e-3, 0.3, 0.9, 1.0, 2.0, 2.7, 3.0, 5.0, 30.0, 1e4_f64] {
            let mut v = random(&mut rng, 301, 5.0 * step.sqrt().min(3.0 * step));
            v.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
            let (u, returned) = answer(&penalty, &v, step);
            for (&u, &v) in u.iter().zip(&v) {
                let [found, least] =
                    [u, scalar(&phi, v, step, FREE)].map(|u| objective(&[u], &[v], step, phi(u.abs())));
                assert!(found <= least * (1.0 + 1e-11), "penalty {index}: prox({v}; {step}) is not {u}");
            }
            let total: f64 = u.iter().map(|u| phi(u.abs())).sum();
            assert!((returned - total).abs() <= 1e-12 * total, "penalty {index} returns {returned}, not {total}");
        }
    }
}

#[test]
fn slopes_match_differences() {
    for (index, (penalty, phi)) in catalogue().into_iter().enumerate() {
        for u in [0.05, 0.55, 1.2, 2.9, 7.0] {
            let slope = (phi(u + 1e-6) - phi(u - 1e-6)) / 2e-6;
            assert!((penalty.slope(u) - slope).abs() < 1e-6, "penalty {index} at {u}");
        }
    }
}

#[test]
fn known_values_at_large_steps() {
    let (l0, scad, mcp) = (L0::new(1.0).unwrap(), Scad::new(1.0, 3.7).unwrap(), Mcp::new(1.0, 3.0).unwrap());
    expect(&l0, &[0.3], 0.125, &[0.0]);
    expect(&l0, &[5.0], 8.0, &[5.0]);
    expect(&scad, &[2.5], 0.5, &[49.0 / 22.0]);
    expect(&scad, &[3.0], 2.7, &[0.3]);
    expect(&scad, &[4.5], 4.0, &[4.5]);
    expect(&mcp, &[2.0], 1.0, &[1.5]);
    expect(&mcp, &[3.2, 3.6], 4.0, &[0.0, 3.6]);
    expect(&LogSum::new(1.0, 1.0).unwrap(), &[2.5, 2.6], 3.0, &[0.0, 1.2898979]);
    expect(&Lp::new(0.5, 1.0).unwrap(), &[1.49, 1.51], 1.0, &[0.0, 1.0132897]);
}

#[test]
fn ties_go_to_the_smaller_magnitude() {
    expect(&L0::new(1.0).unwrap(), &[2.0, -2.0], 2.0, &[0.0, 0.0]);
    expect(&Lp::new(0.5, 1.0).unwrap(), &[1.5], 1.0, &[0.0]);
    expect(&Mcp::new(1.0, 1.0).unwrap(), &[2.0], 4.0, &[0.0]);
    expect(&Scad::new(1.0, 3.0).unwrap(), &[4.0], 4.0, &[0.0]);
    expect(&CappedL1::new(1.0, 1.0).unwrap(), &[1.5], 1.0, &[0.5]);
    expect(&TruncatedQuadratic::new(1.0, 1.0).unwrap(), &[2.0], 3.0, &[0.5]);
    expect(&Entrywise::new(L0::new(1.5).unwrap()).with_bounds(-1.0, 1.0).unwrap(), &[2.0], 1.0, &[0.0]);
}

#[test]
fn bad_parameters_are_refused() {
    for bad in [f64::NAN, -1.0, f64::INFINITY] {
        assert!(L0::new(bad).is_err() && L1::new(bad).is_err() && SquaredL2::new(bad).is_err());
        for (a, b) in [(bad, 2.0), (0.5, bad)] {
            assert!(Lp::new(a, b).is_err() && Scad::new(a, b).is_err() && Mcp::new(a, b).is_err());
            assert!(LogSum::new(a, b).is_err() && CappedL1::new(a, b).is_err() && Huber::new(a, b).is_err());
            assert!(TruncatedQuadratic::new(a, b).is_err() && ElasticNet::new(a, b).is_err());
        }
        let sum = Entrywise::new(L1::new(1.0).unwrap());
        assert!(sum.clone().with_weights(vec![bad]).is_err() && sum.with_bounds(bad, -2.0).is_err());
    }
}

#[test]
fn each_penalty_has_the_form_that_it_declares() {
    let sizes: Vec<f64> = (0..400).map(|k| 0.02 * f64::from(k)).collect();
    for (index, (penalty, phi)) in catalogue().into_iter().enumerate() {
        let bends: Vec<f64> = sizes.windows(3).map(|u| phi(u[0]) - 2.0 * phi(u[1]) + phi(u[2])).collect();
        let found = if phi(8.0) == 0.0 {
            Form::Zero
        } else if phi(1e-300) == phi(8.0) {
            Form::Step
        } else if bends.iter().all(|bend| bend.abs() < 1e-12) {
            Form::Linear
        } else if bends.iter().all(|bend| *bend > -1e-12) {
            Form::Convex
        } else {
            Form::Nonconvex
        };
        assert_eq!(penalty.form(), found, "penalty {index}");
    }
}
