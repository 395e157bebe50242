//! Minimisation by search and by enumeration.

use crate::harness::{norm, objective};

/// A global minimiser on `[low, high]`: every local minimum of a grid, refined by ternary search.
pub fn minimise(f: impl Fn(f64) -> f64, low: f64, high: f64) -> f64 {
    const CELLS: usize = 64;
    let grid = |i: usize| if i >= CELLS { high } else { low + (high - low) * i as f64 / CELLS as f64 };
    let values: Vec<f64> = (0..=CELLS).map(|i| f(grid(i))).collect();
    let mut found = vec![low, high];
    for i in
        (0..=CELLS).filter(|&i| (i == 0 || values[i] < values[i - 1]) && (i == CELLS || values[i] <= values[i + 1]))
    {
        let (mut a, mut b) = (grid(i.saturating_sub(1)), grid(i + 1));
        for _ in 0..90 {
            let (left, right) = (a + (b - a) / 3.0, b - (b - a) / 3.0);
            if f(left) <= f(right) { b = right } else { a = left }
        }
        found.extend([grid(i), a]);
    }
    found.into_iter().min_by(|a, b| f(*a).total_cmp(&f(*b))).unwrap()
}

/// The prox of `phi(|u|)` on `[lower, upper]`. The answer lies between zero and `v`, or as near as the bounds allow.
pub fn scalar(phi: impl Fn(f64) -> f64, v: f64, step: f64, (lower, upper): (f64, f64)) -> f64 {
    let f = |u: f64| objective(&[u], &[v], step, phi(u.abs()));
    minimise(f, v.min(0.0).clamp(lower, upper), v.max(0.0).clamp(lower, upper))
}

/// The prox of `phi(‖u‖)`, which lies on the ray through `v`.
pub fn radial(phi: impl Fn(f64) -> f64, v: &[f64], step: f64) -> Vec<f64> {
    let length = norm(v);
    let kept = scalar(phi, length, step, (0.0, length));
    v.iter().map(|v| if kept > 0.0 { v * (kept / length) } else { 0.0 }).collect()
}

/// The candidate of least objective.
pub fn best(
    candidates: impl IntoIterator<Item = Vec<f64>>,
    formula: impl Fn(&[f64]) -> f64,
    v: &[f64],
    step: f64,
) -> Vec<f64> {
    let scored = candidates.into_iter().map(|u| (objective(&u, v, step, formula(&u)), u));
    scored.filter(|(score, _)| !score.is_nan()).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1
}

/// Every subset of `0..len`.
pub fn subsets(len: usize) -> impl Iterator<Item = Vec<usize>> {
    (0..1_usize << len).map(move |mask| (0..len).filter(|i| mask >> i & 1 == 1).collect())
}

/// For every support, the vector that is `solve` of the entries of `v` there and zero elsewhere.
pub fn on_supports(v: &[f64], solve: impl Fn(&[f64]) -> Vec<f64>) -> Vec<Vec<f64>> {
    let spread = |support: Vec<usize>| {
        let (mut u, part) = (vec![0.0; v.len()], support.iter().map(|&i| v[i]).collect::<Vec<_>>());
        support.into_iter().zip(solve(&part)).for_each(|(i, value)| u[i] = value);
        u
    };
    subsets(v.len()).map(spread).collect()
}

/// For every way to cut `v` into runs, the vector that is the mean of `v` on each.
pub fn on_runs(v: &[f64]) -> Vec<Vec<f64>> {
    let flatten = |cuts: Vec<usize>| {
        let (mut u, mut start) = (v.to_vec(), 0);
        for end in cuts.into_iter().map(|cut| cut + 1).chain([v.len()]) {
            let mean = v[start] + v[start..end].iter().map(|x| x - v[start]).sum::<f64>() / (end - start) as f64;
            u[start..end].fill(mean);
            start = end;
        }
        u
    };
    subsets(v.len() - 1).map(flatten).collect()
}

/// The nearest point whose entries sum to `total`.
pub fn with_total(v: &[f64], total: f64) -> Vec<f64> {
    v.iter().map(|own| (total + v.iter().map(|other| own - other).sum::<f64>()) / v.len() as f64).collect()
}

/// A nearest point of this norm.
pub fn with_norm(v: &[f64], radius: f64) -> Vec<f64> {
    let length = norm(v);
    v.iter().map(|x| radius * if length > 0.0 { x / length } else { (v.len() as f64).powf(-0.5) }).collect()
}

pub fn l1(x: &[f64]) -> f64 {
    x.iter().map(|x| x.abs()).sum()
}

pub fn nonzeros(x: &[f64]) -> usize {
    x.iter().filter(|x| **x != 0.0).count()
}
