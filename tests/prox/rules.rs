use sdcam::prox::{Blocks, Bounds, Cardinality, FromFn, L0, L1, L2Ball, Prox, Scaled, Slope, SquaredL2, Translated};
use sdcam::{Error, Memory};

use crate::brute::{best, l1, nonzeros, on_supports, scalar, with_norm};
use crate::harness::{answer, check, inside, norm};
use crate::sets::check_set;

fn by_search(phi: impl Fn(f64) -> f64, v: &[f64], step: f64) -> Vec<f64> {
    v.iter().map(|v| scalar(&phi, *v, step, (f64::MIN, f64::MAX))).collect()
}

fn shifted(x: &[f64], sign: f64, centre: &[f64]) -> Vec<f64> {
    x.iter().zip(centre).map(|(x, centre)| x + sign * centre).collect()
}

fn has_curvature(prox: &dyn Prox, len: usize) -> bool {
    prox.curvature(&vec![0.0; len], 1.0, &mut vec![0.0; len])
}

#[test]
fn scaled() {
    let ridge = Scaled::new(SquaredL2::new(2.0).unwrap(), 3.0).unwrap();
    check(&ridge, 2, |x| 3.0 * norm(x).powi(2), |v, step| by_search(|u| 3.0 * u * u, v, step));
    assert!(has_curvature(&ridge, 2));
    let sparse = Scaled::new(Cardinality::new(1), 1e305).unwrap();
    check_set(&sparse, 3, |x| nonzeros(x) <= 1, |v| on_supports(v, <[f64]>::to_vec));
}

#[test]
fn translated() {
    let centre = [0.1, -2.3, 7.0];
    let (to, from) = (|x: &[f64]| shifted(x, -1.0, &centre), |x: &[f64]| shifted(x, 1.0, &centre));
    let changes = Translated::new(L0::new(0.7).unwrap(), centre.to_vec()).unwrap();
    let formula = |x: &[f64]| 0.7 * nonzeros(&to(x)) as f64;
    check(&changes, 3, formula, |v, step| {
        best(on_supports(&to(v), <[f64]>::to_vec).iter().map(|u| from(u)), formula, v, step)
    });
    assert!(has_curvature(&changes, 3));

    let ball = Translated::new(L2Ball::new(1.1).unwrap(), centre.to_vec()).unwrap();
    check_set(&ball, 3, |x| norm(&to(x)) < 1.1 + 1e-12, |v| vec![v.to_vec(), from(&with_norm(&to(v), 1.1))]);
    let cube = Translated::new(Bounds::new(-0.3, 0.3).unwrap(), centre.to_vec()).unwrap();
    let clipped = |v: &[f64]| vec![v.iter().zip(centre).map(|(v, c)| v.clamp(c - 0.3, c + 0.3)).collect()];
    check_set(&cube, 3, |x| to(x).iter().all(|x| x.abs() < 0.3 + 1e-12), clipped);
}

#[test]
fn a_distant_set_holds_its_own_projections_and_little_else() {
    let ball = Translated::new(L2Ball::new(1.0).unwrap(), vec![1e9, -1e9]).unwrap();
    for angle in (0..20).map(f64::from) {
        let (u, _) = answer(&ball, &[1e9 + 5.0 * angle.cos(), 5.0 * angle.sin() - 1e9], 1.0);
        assert_eq!(ball.value(&u).unwrap(), 0.0);
    }
    assert_eq!(ball.value(&[1e9 + 1.001, -1e9]).unwrap(), f64::INFINITY);
}

#[test]
fn blocks() {
    let sum = Blocks::new().with_block(2, L1::new(0.7).unwrap()).unwrap().with_block(3, Cardinality::new(1)).unwrap();
    let sparse = |x: &[f64]| inside(nonzeros(x) <= 1);
    let reference = |v: &[f64], step: f64| {
        [by_search(|u| 0.7 * u, &v[..2], step), best(on_supports(&v[2..], <[f64]>::to_vec), sparse, &v[2..], step)]
            .concat()
    };
    check(&sum, 5, |x| 0.7 * l1(&x[..2]) + sparse(&x[2..]), reference);
    assert!(has_curvature(&sum, 5) && !sum.is_set());
    let sets =
        Blocks::new().with_block(1, Bounds::orthant()).unwrap().with_block(2, L2Ball::new(1.0).unwrap()).unwrap();
    assert!(sets.is_set() && !has_curvature(&sets, 3));
}

/// Writes how often it has been called with this memory.
struct Counter;

impl Prox for Counter {
    fn value(&self, _: &[f64]) -> Result<f64, Error> {
        Ok(0.0)
    }
    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }
    fn prox_warm(&self, _: &[f64], _: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        let calls = memory.get::<f64>()?;
        *calls += 1.0;
        out.fill(*calls);
        Ok(0.0)
    }
}

#[test]
fn memory_passes_through_rules_and_checkpoints() {
    let nested = Translated::new(Scaled::new(Counter, 2.0).unwrap(), vec![10.0]).unwrap();
    let sum = Blocks::new().with_block(1, Counter).unwrap().with_block(1, nested).unwrap();
    let (mut memory, mut out) = (Memory::default(), [0.0; 2]);
    for calls in [1.0, 2.0, 3.0] {
        sum.prox_warm(&[0.0; 2], 1.0, &mut out, &mut memory).unwrap();
        assert_eq!(out, [calls, 10.0 + calls]);
        memory = serde_json::from_str(&serde_json::to_string(&memory).unwrap()).unwrap();
    }
}

fn soft_threshold(share: f64) -> FromFn {
    FromFn::new(l1, move |v, step, out| {
        out.iter_mut().zip(v).for_each(|(u, v)| *u = v - v.clamp(-share * step, share * step));
    })
}

#[test]
fn closures() {
    check(&soft_threshold(1.0), 3, l1, |v, step| by_search(|u| u, v, step));
    let holds = |x: &[f64]| x.iter().all(|x| *x >= 0.0);
    let orthant = FromFn::set(holds, |v, out| out.iter_mut().zip(v).for_each(|(u, v)| *u = v.max(0.0)));
    check_set(&orthant, 3, holds, |v| on_supports(v, <[f64]>::to_vec));
}

#[test]
#[should_panic(expected = "has objective")]
fn the_harness_notices_a_small_error() {
    check(&soft_threshold(1.0001), 3, l1, |v, step| by_search(|u| u, v, step));
}

#[test]
fn bad_parameters_are_refused() {
    let of_two = || Slope::new(vec![1.0; 2]).unwrap();
    assert!(Scaled::new(of_two(), 0.0).is_err() && Scaled::new(of_two(), f64::NAN).is_err());
    assert!(Translated::new(of_two(), vec![0.0; 3]).is_err() && Translated::new(of_two(), vec![f64::NAN; 2]).is_err());
    assert!(Blocks::new().with_block(3, of_two()).is_err());
}
