use fastrand::Rng;
use sdcam::ndarray::{Array1, Array2, array};
use sdcam::prox::{
    Affine, Bounds, FiniteSet, FixedEntries, HalfSpace, L1Ball, L2Ball, Prox, SecondOrderCone, Simplex, Sphere,
};

use crate::brute::{best, l1, minimise, on_supports, with_norm, with_total};
use crate::harness::{answer, check, expect, inside, norm, objective, random};

const INF: f64 = f64::INFINITY;

/// Passes a set through the harness. `candidates(v)` must include a nearest point of the set.
#[track_caller]
pub fn check_set(
    set: &dyn Prox,
    len: usize,
    holds: impl Fn(&[f64]) -> bool,
    candidates: impl Fn(&[f64]) -> Vec<Vec<f64>>,
) {
    assert!(set.is_set());
    let formula = |x: &[f64]| inside(holds(x));
    check(set, len, formula, |v, step| best(candidates(v), formula, v, step));
}

pub fn on_simplex(x: &[f64], total: f64) -> bool {
    x.iter().all(|x| *x >= 0.0) && (l1(x) - total).abs() < 1e-12
}

#[track_caller]
fn check_box(set: &dyn Prox, bounds: [(f64, f64); 3]) {
    let holds = |x: &[f64]| x.iter().zip(bounds).all(|(x, (lower, upper))| (lower..=upper).contains(x));
    check_set(set, 3, holds, |v| vec![v.iter().zip(bounds).map(|(v, (lower, upper))| v.clamp(lower, upper)).collect()]);
    assert!(set.curvature(&[0.0; 3], 1.0, &mut [0.0; 3]));
}

#[test]
fn boxes() {
    check_box(&Bounds::new(-1.0, 2.0).unwrap(), [(-1.0, 2.0); 3]);
    check_box(&Bounds::orthant(), [(0.0, INF); 3]);
    let per_entry = Bounds::per_entry(vec![-INF, 0.5, -1.0], vec![1.0, 3.0, INF]).unwrap();
    check_box(&per_entry, [(-INF, 1.0), (0.5, 3.0), (-1.0, INF)]);
    check_box(&Bounds::point(vec![1.0, 0.0, -2.0]).unwrap(), [(1.0, 1.0), (0.0, 0.0), (-2.0, -2.0)]);
    assert!(Bounds::orthant().separable().is_some());
}

#[test]
fn fixed_entries() {
    let fixed = FixedEntries::new(3, vec![(2, -4.0), (0, 0.5), (2, -4.0)]).unwrap();
    check_box(&fixed, [(0.5, 0.5), (-INF, INF), (-4.0, -4.0)]);
    check_box(&fixed.with_cap(1.0).unwrap(), [(0.5, 0.5), (-1.0, 1.0), (-4.0, -4.0)]);
    check_box(&FixedEntries::new(3, vec![]).unwrap().with_cap(2.0).unwrap(), [(-2.0, 2.0); 3]);
}

#[test]
fn simplex() {
    check_set(&Simplex::new(2.0).unwrap(), 5, |x| on_simplex(x, 2.0), |v| on_supports(v, |v| with_total(v, 2.0)));
    let unit = Simplex::new(1.0).unwrap();
    expect(&unit, &[0.5, 0.0, 0.0], 1.0, &[2.0 / 3.0, 1.0 / 6.0, 1.0 / 6.0]);
    expect(&unit, &[1e17, 1e17], 1.0, &[0.5, 0.5]);
    expect(&unit, &[f64::MAX, f64::MIN], 1.0, &[1.0, 0.0]);
    let mut spike = vec![1e-7; 1_000_000];
    spike[0] = 0.9;
    assert_eq!(unit.value(&answer(&unit, &spike, 1.0).0).unwrap(), 0.0);
}

#[test]
fn balls_and_spheres() {
    for radius in [0.0, 1.7] {
        let rounded = radius * (1.0 + 1e-12);
        check_set(&L2Ball::new(radius).unwrap(), 3, |x| norm(x) <= rounded, |v| vec![v.to_vec(), with_norm(v, radius)]);
        let on_face = |v: &[f64]| {
            let magnitudes: Vec<f64> = v.iter().map(|v| v.abs()).collect();
            with_total(&magnitudes, radius).iter().zip(v).map(|(u, v)| u * v.signum()).collect()
        };
        let candidates = |v: &[f64]| [vec![v.to_vec()], on_supports(v, on_face)].concat();
        check_set(&L1Ball::new(radius).unwrap(), 4, |x| l1(x) <= rounded, candidates);
    }
    let sphere = Sphere::new(1.7).unwrap();
    check_set(&sphere, 3, |x| (norm(x) - 1.7).abs() < 1e-12, |v| vec![with_norm(v, 1.7)]);
    expect(&sphere, &[0.0, 0.0], 1.0, &[1.7, 0.0]);
    let unit = L2Ball::new(1.0).unwrap();
    assert_eq!(unit.value(&answer(&unit, &[19.0, 29.0], 1.0).0).unwrap(), 0.0);
    expect(&unit, &[f64::MAX; 4], 1.0, &[0.5; 4]);
}

#[test]
fn finite_set() {
    let levels = [2.0, -1.0, 0.0, 2.0];
    let set = FiniteSet::new(levels.to_vec()).unwrap();
    let all_pairs = |_: &[f64]| levels.iter().flat_map(|a| levels.map(|b| vec![*a, b])).collect();
    check_set(&set, 2, |x| x.iter().all(|x| levels.contains(x)), all_pairs);
    expect(&set, &[1.0, -0.5, 1e300, -1e300], 1.0, &[0.0, -1.0, 2.0, -1.0]);
}

#[test]
fn second_order_cone() {
    let candidates = |v: &[f64]| {
        let on_surface = |height: f64| [vec![height], with_norm(&v[1..], height)].concat();
        vec![v.to_vec(), on_surface(minimise(|height| objective(&on_surface(height), v, 1.0, 0.0), 0.0, norm(v)))]
    };
    for len in [1, 2, 4] {
        check_set(&SecondOrderCone::new(), len, |x| norm(&x[1..]) <= x[0] * (1.0 + 1e-12), candidates);
    }
}

#[test]
fn half_space() {
    let height = |x: &[f64]| 3.0 * x[0] - 4.0 * x[1] - 5.0;
    // The boundary is (0.6, −0.8) + s·(0.8, 0.6).
    let foot = |s: f64| vec![0.6 + 0.8 * s, 0.6 * s - 0.8];
    for scale in [1.0, 1e-200, 1e200] {
        let set = HalfSpace::new(vec![3.0 * scale, -4.0 * scale], 5.0 * scale).unwrap();
        check_set(&set, 2, |x| height(x) <= 1e-12 * norm(x), |v| vec![v.to_vec(), foot(0.8 * v[0] + 0.6 * v[1])]);
    }
}

#[test]
fn affine_with_dependent_and_badly_scaled_rows() {
    // Each system's solutions are (1, 0, −1) + s·(1, 1, 1).
    let systems = [
        (array![[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]], array![1.0, 1.0]),
        (array![[1e-200, -1e-200, 0.0], [0.0, 1e200, -1e200]], array![1e-200, 1e200]),
        (array![[1.0, -1.0, 0.0], [0.0, 0.0, 0.0], [0.1, 0.2, -0.3], [3e9, 0.0, -3e9]], array![1.0, 0.0, 0.4, 6e9]),
        (array![[1.0, -1.0, 0.0], [1.0, 1e-9 - 1.0, -1e-9], [0.0, 1.0, -1.0]], array![1.0, 1.0 + 1e-9, 1.0]),
    ];
    let holds = |x: &[f64]| (x[0] - x[1] - 1.0).abs().max((x[1] - x[2] - 1.0).abs()) <= 1e-12 * norm(x);
    for (matrix, target) in systems {
        let foot = |s: f64| vec![vec![s + 1.0, s, s - 1.0]];
        check_set(&Affine::new(matrix, target).unwrap(), 3, holds, |v| foot(v.iter().sum::<f64>() / 3.0));
    }
    let everything = Affine::new(Array2::zeros((0, 2)), Array1::zeros(0)).unwrap();
    check_set(&everything, 2, |_| true, |v| vec![v.to_vec()]);
    let origin = Affine::new(array![[1.0, 2.0], [3.0, 1.0]], array![0.0, 0.0]).unwrap();
    check_set(&origin, 2, |x| norm(x) < 1e-300, |_| vec![vec![0.0; 2]]);
}

#[test]
fn affine_undoes_a_move_along_its_rows() {
    let mut rng = Rng::with_seed(4);
    let mut matrix = |rows, cols| Array2::from_shape_vec((rows, cols), random(&mut rng, rows * cols, 1.0)).unwrap();
    let of_rank_twelve = matrix(30, 12).dot(&matrix(12, 50));
    let point = matrix(1, 50).row(0).to_owned();
    let moved = &point + &matrix(1, 30).dot(&of_rank_twelve).row(0);
    let set = Affine::new(of_rank_twelve.clone(), of_rank_twelve.dot(&point)).unwrap();
    let (u, _) = answer(&set, &moved.to_vec(), 1.0);
    assert!(u.iter().zip(point).all(|(u, point)| (u - point).abs() < 1e-12));
}

#[test]
fn empty_sets_and_bad_parameters_are_refused() {
    assert!(Affine::new(array![[1.0, 1.0], [2e-30, 2e-30]], array![1.0, 2.000001e-30]).is_err());
    assert!(Affine::new(array![[1.0, 1.0], [0.0, 0.0]], array![1.0, 1e-30]).is_err());
    assert!(Affine::new(array![[1.0, 1.0]], array![1.0, 1.0]).is_err());
    assert!(Bounds::new(1.0, 0.0).is_err() && Bounds::per_entry(vec![0.0], vec![]).is_err());
    assert!(FixedEntries::new(2, vec![(2, 0.0)]).is_err() && FixedEntries::new(2, vec![(0, 0.0), (0, 1.0)]).is_err());
    assert!(FixedEntries::new(2, vec![]).unwrap().with_cap(f64::NAN).is_err());
    assert!(FiniteSet::new(vec![]).is_err() && HalfSpace::new(vec![0.0], 1.0).is_err());
    assert!(Simplex::new(0.0).is_err() && Sphere::new(0.0).is_err() && L1Ball::new(-1.0).is_err());
    for bad in [f64::NAN, INF] {
        assert!(Affine::new(array![[bad]], array![1.0]).is_err() && Affine::new(array![[1.0]], array![bad]).is_err());
        assert!(HalfSpace::new(vec![bad], 1.0).is_err() && HalfSpace::new(vec![1.0], bad).is_err());
        assert!(Bounds::point(vec![bad]).is_err() && FiniteSet::new(vec![bad]).is_err());
        assert!(FixedEntries::new(1, vec![(0, bad)]).is_err() && Simplex::new(bad).is_err());
        assert!(Sphere::new(bad).is_err() && L1Ball::new(bad).is_err() && L2Ball::new(bad).is_err());
    }
}
