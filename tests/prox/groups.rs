use sdcam::Shape;
use sdcam::prox::{Group, GroupCardinality, L1, Partition, Prox, Separation, SparseGroup};

use crate::brute::{best, l1, on_supports, radial};
use crate::harness::{check, expect, norm};
use crate::penalties::catalogue;
use crate::sets::check_set;

const WEIGHTS: [f64; 3] = [1.0, 2.5, 0.0];

fn partition() -> Partition {
    Partition::from_labels(vec![1, 0, 2, 0, 1]).unwrap()
}

fn split(x: &[f64]) -> [Vec<f64>; 3] {
    [vec![x[1], x[3]], vec![x[0], x[4]], vec![x[2]]]
}

fn weighted_sum(x: &[f64], phi: impl Fn(f64) -> f64) -> f64 {
    split(x).iter().zip(WEIGHTS).map(|(group, weight)| weight * phi(norm(group))).sum()
}

fn by_rays(v: &[f64], step: f64, phi: impl Fn(f64) -> f64) -> Vec<f64> {
    let [a, b, c] = [0, 1, 2].map(|group| radial(&phi, &split(v)[group], step * WEIGHTS[group]));
    vec![b[0], a[0], c[0], a[1], b[1]]
}

#[test]
fn every_penalty_on_groups() {
    for (index, (penalty, phi)) in catalogue().into_iter().enumerate() {
        println!("penalty {index}");
        let group = Group::new(penalty, partition()).with_weights(WEIGHTS.to_vec()).unwrap();
        check(&group, 5, |x| weighted_sum(x, &phi), |v, step| by_rays(v, step, &phi));
    }
}

#[test]
fn sparse_group() {
    let formula = |x: &[f64]| 0.3 * l1(x) + weighted_sum(x, |u| 0.7 * u);
    // On a known support with the signs of v, the l1 part is linear and only shifts v.
    let reference = |v: &[f64], step: f64| {
        let shifted = on_supports(v, |v| v.iter().map(|v| v - 0.3 * step * v.signum()).collect());
        best(shifted.iter().map(|v| by_rays(v, step, |u| 0.7 * u)), formula, v, step)
    };
    check(
        &SparseGroup::new(0.3, 0.7, partition()).unwrap().with_weights(WEIGHTS.to_vec()).unwrap(),
        5,
        formula,
        reference,
    );
}

#[test]
fn at_most_so_many_groups() {
    for count in 0..=3 {
        let holds = |x: &[f64]| split(x).iter().filter(|group| norm(group) > 0.0).count() <= count;
        check_set(&GroupCardinality::new(count, partition()), 5, holds, |v| on_supports(v, <[f64]>::to_vec));
    }
    expect(&GroupCardinality::new(1, partition()), &[3.0, 4.0, 5.0, 3.0, 4.0], 1.0, &[0.0, 4.0, 0.0, 3.0, 0.0]);
}

#[test]
fn groups_that_keep_their_distance() {
    for (distance, allowed) in [(1, [true; 3]), (2, [true; 3]), (3, [true; 3]), (2, [false, true, true])] {
        let holds = |x: &[f64]| {
            let used: Vec<usize> = (0..3).filter(|group| norm(&split(x)[*group]) > 0.0).collect();
            used.iter().all(|group| allowed[*group]) && used.windows(2).all(|pair| pair[1] - pair[0] >= distance)
        };
        let set = Separation::new(distance, partition()).with_allowed(allowed.to_vec()).unwrap();
        check_set(&set, 5, holds, |v| on_supports(v, <[f64]>::to_vec));
    }
    expect(&Separation::new(2, Partition::from_sizes(&[1, 1]).unwrap()), &[1.0, -1.0], 1.0, &[1.0, 0.0]);
    assert!(Separation::new(2, partition()).with_allowed(vec![true]).is_err());
}

#[test]
fn partitions_by_size_row_and_column() {
    let lasso = |partition: Result<Partition, _>| Group::new(L1::new(1.0).unwrap(), partition.unwrap());
    expect(&lasso(Partition::from_sizes(&[2, 2])), &[0.0, 0.0, 3.0, 4.0], 1.0, &[0.0, 0.0, 2.4, 3.2]);
    let matrix = [3.0, 0.0, 4.0, 4.0, 0.0, 3.0];
    assert_eq!(lasso(Partition::rows((2, 3))).value(&matrix).unwrap(), 10.0);
    assert_eq!(lasso(Partition::columns((3, 2))).value(&matrix).unwrap(), 10.0);
    assert_eq!(lasso(Partition::columns((2, 3))).shape(), Some(Shape::Matrix(2, 3)));
    assert_eq!(lasso(Partition::rows((2, 0))).prox(&[], 1.0, &mut []).unwrap(), 0.0);
}

#[test]
fn bad_partitions_are_refused() {
    assert!(Partition::from_sizes(&[1, 0]).is_err() && Partition::from_sizes(&[usize::MAX, 2]).is_err());
    assert!(Partition::from_labels(vec![0, usize::MAX]).is_err() && Partition::rows((usize::MAX, 2)).is_err());
    assert!(Group::new(L1::new(1.0).unwrap(), partition()).with_weights(vec![1.0; 5]).is_err());
}
