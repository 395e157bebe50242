//! Covariance matrices: checked when given, or estimated from observations with gaps.

use argmin::core::Error;
use ndarray::{Array1, Array2, ArrayViewMut1};

use super::data::check_magnitude;
use crate::error::{invalid, require};
use crate::linalg::small::Cholesky;
use crate::prox::{Prox, Semidefinite};

/// What rounding to six digits can do to a correlation, with a margin.
const ROUNDING: f64 = 1e-5;

/// A variance below this share of the largest is judged as if it had that size, since it may be all rounding.
const NEGLIGIBLE_VARIANCE: f64 = 1e-10;

/// Added to the diagonal of estimated correlations, so that singular ones pass for valid.
const SINGULAR: f64 = 1e-12;

/// The halvings that find how far correlations from shared rows can be trusted: to within a hundredth.
const TRUST_BITS: i32 = 7;

/// The nearest valid covariance in the Frobenius norm: the matrix with its negative eigenvalues set to zero.
///
/// A matrix that [`Portfolio::new`](super::Portfolio::new) accepts is returned as it is, made exactly symmetric.
///
/// ```
/// use sdcam::{model::nearest_covariance, ndarray::array};
///
/// let valid = nearest_covariance(array![[1.0, 2.0], [2.0, 1.0]])?;
/// assert!(valid.iter().all(|entry| (entry - 1.5).abs() < 1e-12));
/// # Ok::<(), sdcam::Error>(())
/// ```
///
/// # Errors
/// Unless the matrix is square, finite, and symmetric but for rounding.
pub fn nearest_covariance(matrix: Array2<f64>) -> Result<Array2<f64>, Error> {
    let matrix = symmetric(matrix)?;
    if check_semidefinite(&matrix).is_ok() {
        return Ok(matrix);
    }
    let mut nearest = vec![0.0; matrix.len()];
    Semidefinite::new(matrix.nrows()).prox(matrix.as_slice().unwrap_or_default(), 1.0, &mut nearest)?;
    Ok(Array2::from_shape_vec(matrix.dim(), nearest)?)
}

/// Passes on a finite, symmetric matrix that is positive semidefinite but for rounding, made exactly symmetric.
pub(super) fn checked(matrix: Array2<f64>) -> Result<Array2<f64>, Error> {
    let matrix = symmetric(matrix)?;
    check_semidefinite(&matrix).map(|()| matrix)
}

/// The largest variance, and the standard deviations against which entries are judged.
fn deviations(entries: &[f64], len: usize) -> (f64, Vec<f64>) {
    let variances = || entries.iter().step_by(len + 1);
    let largest = variances().copied().fold(f64::MIN_POSITIVE, f64::max);
    (largest, variances().map(|variance| variance.max(NEGLIGIBLE_VARIANCE * largest).sqrt()).collect())
}

/// Passes on a finite matrix that is symmetric but for rounding, made exactly so and in standard layout.
fn symmetric(matrix: Array2<f64>) -> Result<Array2<f64>, Error> {
    let (len, cols) = matrix.dim();
    require!(len == cols && len > 0, "a covariance must be square and not empty, unlike {len} x {cols}");
    let mut matrix = if matrix.is_standard_layout() { matrix } else { matrix.as_standard_layout().into_owned() };
    let entries = matrix.as_slice_mut().expect("the layout is standard");
    if let Some(at) = entries.iter().position(|entry| !entry.is_finite()) {
        let (row, column, entry) = (at / len + 1, at % len + 1, entries[at]);
        return Err(invalid(format!("the covariance must be finite, but row {row}, column {column} is {entry}")));
    }
    check_magnitude("the covariance", entries)?;
    let (_, deviations) = deviations(entries, len);
    for i in 0..len {
        for j in 0..i {
            let (below, above) = (entries[i * len + j], entries[j * len + i]);
            if below != above {
                require!(
                    (below - above).abs() <= ROUNDING * deviations[i] * deviations[j],
                    "the covariance is not symmetric: row {}, column {} is {below}, but its mirror image is {above}",
                    i + 1,
                    j + 1
                );
                (entries[i * len + j], entries[j * len + i]) = (0.5 * (below + above), 0.5 * (below + above));
            }
        }
    }
    Ok(matrix)
}

fn check_semidefinite(matrix: &Array2<f64>) -> Result<(), Error> {
    let (entries, len) = (matrix.as_slice().unwrap_or_default(), matrix.nrows());
    let (largest, deviations) = deviations(entries, len);
    if let Some((at, variance)) =
        matrix.diag().iter().enumerate().find(|(_, variance)| **variance < -f64::EPSILON * largest)
    {
        return Err(invalid(format!("the covariance has a negative variance, {variance}, in row {}", at + 1)));
    }
    // Independent errors in the entries move an eigenvalue by about the root of their number in a row.
    let slack = ROUNDING * (len as f64).sqrt();
    let padded = |i, j| entries[i * len + j] / deviations[i] / deviations[j] + if i == j { slack } else { 0.0 };
    Cholesky::default().factorise(len, padded).map_err(|row| {
        invalid(format!(
            "the covariance is not positive semidefinite: a mix of its first {} variables has a negative variance",
            row + 1
        ))
    })?;
    Ok(())
}

/// Subtracts the mean of the entries that are not NaN, and returns it. A constant becomes exactly zero.
pub(super) fn centre(mut values: ArrayViewMut1<'_, f64>) -> f64 {
    let seen = || values.iter().filter(|value| !value.is_nan());
    let first = seen().next().copied().unwrap_or(0.0);
    let offset = seen().map(|value| value - first).sum::<f64>() / seen().count() as f64;
    values.mapv_inplace(|value| (value - first) - offset);
    first + offset
}

/// The means and the sample covariance of observations in rows, where NaN is a gap.
///
/// A mean and a variance use all of their column, and a correlation the rows that its two columns share. Such
/// correlations can contradict each other. They then move, only as far as needed, towards those of the table with each
/// gap filled by its column's mean, which cannot.
pub(super) fn estimate(table: Array2<f64>) -> Result<(Array1<f64>, Array2<f64>), Error> {
    let (rows, len) = table.dim();
    require!(len > 0, "the observations have no columns");
    let mut series = table.t().as_standard_layout().into_owned();
    let mut counts = Vec::with_capacity(len);
    for (values, column) in series.rows().into_iter().zip(1..) {
        require!(!values.iter().any(|value| value.is_infinite()), "column {column} has an infinite observation");
        let count = values.iter().filter(|value| !value.is_nan()).count();
        require!(count >= 2, "a variance needs at least 2 observations, but column {column} has {count}");
        counts.push(count);
    }
    check_magnitude("the observations", series.as_slice().unwrap_or_default())?;
    let means = series.rows_mut().into_iter().map(centre).collect();
    let seen = counts.iter().any(|count| *count < rows).then(|| series.mapv(|value| f64::from(!value.is_nan())));
    series.mapv_inplace(|value| if value.is_nan() { 0.0 } else { value });
    let products = series.dot(&series.t());

    // The sum of the squares of series `i` over the rows where `j` is there too.
    let shared = seen.map(|seen| (&series * &series).dot(&seen.t()));
    let ratio = |product: f64, a: f64, b: f64| if product == 0.0 { 0.0 } else { product / (a.sqrt() * b.sqrt()) };
    let correlation = |trust: f64, i: usize, j: usize| {
        let filled = ratio(products[(i, j)], products[(i, i)], products[(j, j)]);
        let paired = shared.as_ref().map_or(filled, |shared| ratio(products[(i, j)], shared[(i, j)], shared[(j, i)]));
        if i == j { 1.0 } else { filled + trust * (paired - filled) }
    };
    let mut factor = Cholesky::default();
    let mut holds =
        |trust| factor.factorise(len, |i, j| correlation(trust, i, j) + if i == j { SINGULAR } else { 0.0 }).is_ok();
    let trust = if shared.is_none() || holds(1.0) {
        1.0
    } else {
        (1..=TRUST_BITS)
            .map(|bit| 0.5_f64.powi(bit))
            .fold(0.0, |trust, more| if holds(trust + more) { trust + more } else { trust })
    };
    let deviations: Vec<f64> = (0..len).map(|i| (products[(i, i)] / (counts[i] - 1) as f64).sqrt()).collect();
    let entry = |(i, j): (usize, usize)| correlation(trust, i.max(j), i.min(j)) * (deviations[i] * deviations[j]);
    let covariance = Array2::from_shape_fn((len, len), entry);
    check_magnitude("the covariance", covariance.as_slice().unwrap_or_default())?;
    Ok((means, covariance))
}
