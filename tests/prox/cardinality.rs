use fastrand::Rng;
use sdcam::Memory;
use sdcam::prox::{Cardinality, Prox};

use crate::brute::{nonzeros, on_supports, with_norm, with_total};
use crate::harness::{answer, expect, norm, random};
use crate::sets::{check_set, on_simplex};

const INF: f64 = f64::INFINITY;

#[test]
fn in_boxes_against_enumeration() {
    for count in [0, 1, 3, 5, 9] {
        for (lower, upper) in [(-INF, INF), (-1.0, 1.0), (0.0, INF), (-2.0, 0.0), (-0.2, 2.0), (-INF, 0.5), (0.0, 0.0)]
        {
            check_set(
                &Cardinality::new(count).with_bounds(lower, upper).unwrap(),
                5,
                |x| nonzeros(x) <= count && x.iter().all(|x| (lower..=upper).contains(x)),
                |v| on_supports(v, |v| v.iter().map(|v| v.clamp(lower, upper)).collect()),
            );
        }
    }
}

#[test]
fn on_the_simplex_and_the_sphere_against_enumeration() {
    for count in [1, 3, 9] {
        let (set, sparse) = (Cardinality::new(count), |x: &[f64]| nonzeros(x) <= count);
        let holds = |x: &[f64]| sparse(x) && on_simplex(x, 2.0);
        check_set(&set.clone().on_simplex(2.0).unwrap(), 5, holds, |v| on_supports(v, |v| with_total(v, 2.0)));
        let holds = |x: &[f64]| sparse(x) && (norm(x) - 1.0).abs() < 1e-12;
        check_set(&set.on_sphere(1.0).unwrap(), 5, holds, |v| on_supports(v, |v| with_norm(v, 1.0)));
    }
}

#[test]
fn ties_go_to_the_lowest_index() {
    expect(&Cardinality::new(2), &[1.0, -1.0, 1.0], 1.0, &[1.0, -1.0, 0.0]);
    expect(&Cardinality::new(0), &[1.0, -1.0, 1.0], 1.0, &[0.0; 3]);
    expect(&Cardinality::new(1).on_orthant(), &[-3.0, 1.0, 1.0], 1.0, &[0.0, 1.0, 0.0]);
    expect(&Cardinality::new(2).on_simplex(1.0).unwrap(), &[-7.0; 3], 1.0, &[0.5, 0.5, 0.0]);
    expect(&Cardinality::new(2).on_sphere(1.0).unwrap(), &[0.0; 3], 1.0, &[1.0, 0.0, 0.0]);
}

/// The projection by a stable sort.
fn by_sorting(v: &[f64], count: usize) -> Vec<f64> {
    let mut order: Vec<usize> = (0..v.len()).collect();
    order.sort_by(|&a, &b| v[b].abs().total_cmp(&v[a].abs()));
    let mut u = vec![0.0; v.len()];
    order.into_iter().take(count).for_each(|i| u[i] = v[i]);
    u
}

#[test]
fn long_vectors_against_a_sort() {
    let (len, mut rng, mut memory) = (20_011, Rng::with_seed(5), Memory::default());
    let inputs: [Vec<f64>; 7] = [
        random(&mut rng, len, 1.0),
        (0..len).map(|i| i as f64).collect(),
        vec![-2.0; len],
        (0..len).map(|_| f64::from(rng.i8(-3..=3))).collect(),
        (0..len).map(|_| f64::from(rng.i16(-300..=300))).collect(),
        (0..len).map(|i| if i % 10 == 0 { rng.f64() } else { 0.0 }).collect(),
        (0..len).map(|i| if i % 54 == 0 { INF } else { 1e-300 * rng.f64() }).collect(),
    ];
    for (index, v) in inputs.iter().enumerate() {
        for count in [1, 7, 2001, 2002, 2003, 2858, 10_000, len - 1] {
            let mut u = vec![f64::NAN; len];
            assert_eq!(Cardinality::new(count).prox_warm(v, 1.0, &mut u, &mut memory).unwrap(), 0.0);
            assert!(u == by_sorting(v, count), "input {index}, count {count}");
        }
    }
}

/// The threshold is bracketed from a sample of a few percent. Chance almost never misleads it, so these inputs do:
/// they are extreme just where a generator with the same stream and stride looks.
#[test]
fn a_misleading_sample_costs_only_time() {
    let (len, stride, mut state) = (9000, 40, 0_u64);
    let mut uniform = || {
        state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((z ^ (z >> 31)) >> 11) as f64 / (1_u64 << 53) as f64
    };
    let sampled: Vec<usize> = (0..len / stride).map(|i| i * stride + (uniform() * stride as f64) as usize).collect();
    for factor in [1e9, 1e-9] {
        let mut v = random(&mut Rng::with_seed(6), len, 1.0);
        sampled.iter().for_each(|&i| v[i] *= factor);
        assert!(answer(&Cardinality::new(3000), &v, 1.0).0 == by_sorting(&v, 3000));
    }
}

#[test]
fn nan_in_a_long_vector_gives_nan() {
    for period in [1, 2, 4999] {
        let v: Vec<f64> = (0..5000).map(|i| if i % period == 0 { f64::NAN } else { f64::from(i) }).collect();
        for count in [0, 10, 4000, 5000] {
            assert!(answer(&Cardinality::new(count), &v, 1.0).1.is_nan());
        }
    }
}

#[test]
fn empty_sets_are_refused() {
    assert!(
        Cardinality::new(1).with_bounds(0.5, 1.0).is_err() && Cardinality::new(1).with_bounds(f64::NAN, 1.0).is_err()
    );
    assert!(Cardinality::new(0).on_simplex(1.0).is_err() && Cardinality::new(0).on_sphere(1.0).is_err());
}
