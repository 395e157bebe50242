//! Seeded data, and reference answers by enumeration that share no code with the search.

use sdcam::ndarray::{Array1, Array2, Axis};

pub fn noise(random: &mut fastrand::Rng, rows: usize, cols: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows, cols), |_| random.f64() + random.f64() + random.f64() - 1.5)
}

/// Observations whose columns share two factors.
pub fn correlated(random: &mut fastrand::Rng, rows: usize, cols: usize) -> Array2<f64> {
    noise(random, rows, cols) + 2.0 * noise(random, rows, 2).dot(&noise(random, 2, cols))
}

pub fn gram(data: &Array2<f64>) -> Array2<f64> {
    data.t().dot(data)
}

pub fn nonzeros(x: &Array1<f64>) -> usize {
    x.iter().filter(|x| **x != 0.0).count()
}

/// Every set of 1 to `most` indices below `len`.
pub fn supports(len: usize, most: usize) -> impl Iterator<Item = Vec<usize>> {
    let sets = (1_u32..1 << len).filter(move |bits| bits.count_ones() as usize <= most);
    sets.map(move |bits| (0..len).filter(|i| bits >> i & 1 == 1).collect())
}

/// Gauss-Jordan elimination on rows that end in their right-hand sides. An unknown without a pivot is zero, so the
/// caller checks what it gets.
fn eliminate(mut rows: Vec<Vec<f64>>) -> Vec<f64> {
    let size = rows.len();
    let (mut unused, mut pivots): (Vec<usize>, _) = ((0..size).collect(), Vec::new());
    for column in 0..size {
        let largest = unused.iter().copied().max_by(|&a, &b| rows[a][column].abs().total_cmp(&rows[b][column].abs()));
        let Some(at) = largest.filter(|&at| rows[at][column].abs() > 1e-11) else { continue };
        unused.retain(|row| *row != at);
        let pivot = rows[at].clone();
        for (_, row) in rows.iter_mut().enumerate().filter(|(row, _)| *row != at) {
            let factor = row[column] / pivot[column];
            row.iter_mut().zip(&pivot).for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
        pivots.push((at, column));
    }
    let mut x = vec![0.0; size];
    pivots.into_iter().for_each(|(row, column)| x[column] = rows[row][size] / rows[row][column]);
    x
}

/// The least `½xᵀQx + qᵀx` with 1 to `most` nonzeros in `[floor, cap]` that meets the equalities, over every support
/// and every choice of its members on a bound.
pub fn least_quadratic(
    (matrix, linear): (&Array2<f64>, &Array1<f64>),
    equalities: &[(Array1<f64>, f64)],
    most: usize,
    (floor, cap): (f64, f64),
) -> f64 {
    let mut best = f64::INFINITY;
    let levels: Vec<Option<f64>> = [None]
        .into_iter()
        .chain([floor, cap].into_iter().filter(|level| 0.0 < *level && *level < 1.0).map(Some))
        .collect();
    for support in supports(linear.len(), most) {
        for choice in 0..levels.len().pow(support.len() as u32) {
            let (size, mut rows) = (support.len(), Vec::new());
            for (place, &i) in support.iter().enumerate() {
                rows.push(if let Some(level) = levels[choice / levels.len().pow(place as u32) % levels.len()] {
                    (0..size + equalities.len()).map(|j| f64::from(j == place)).chain([level]).collect()
                } else {
                    let curvatures = support.iter().map(|&j| matrix[(i, j)]);
                    curvatures.chain(equalities.iter().map(|(row, _)| row[i])).chain([-linear[i]]).collect()
                });
            }
            for (row, target) in equalities {
                rows.push(
                    support.iter().map(|&j| row[j]).chain(vec![0.0; equalities.len()]).chain([*target]).collect(),
                );
            }
            let mut x = Array1::zeros(linear.len());
            support.iter().zip(eliminate(rows)).for_each(|(&i, value)| x[i] = value);
            let meets = equalities.iter().all(|(row, target)| (row.dot(&x) - target).abs() < 1e-11);
            if meets && support.iter().all(|&i| (floor - 1e-12..=cap + 1e-12).contains(&x[i])) {
                best = best.min(0.5 * x.dot(&matrix.dot(&x)) + linear.dot(&x));
            }
        }
    }
    best
}

/// The largest eigenvalue of any `count` rows and columns of a positive semidefinite matrix, by repeated squaring.
pub fn largest_variance(matrix: &Array2<f64>, count: usize) -> f64 {
    let largest = |support: Vec<usize>| {
        let block = matrix.select(Axis(0), &support).select(Axis(1), &support);
        let power = (0..16).fold(block.clone(), |power, _| {
            let squared = power.dot(&power);
            &squared / squared.diag().sum()
        });
        (&power * &block).sum()
    };
    supports(matrix.nrows(), count).filter(|support| support.len() == count).map(largest).fold(0.0, f64::max)
}
