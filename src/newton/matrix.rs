//! A linear map's entries, from its rows or from probes.

use argmin::core::Error;

use crate::linalg::normal::Normal;
use crate::linalg::probe::{Pattern, Product, columns};
use crate::linalg::random::Random;
use crate::linalg::rows::{Accumulator, Rows, row_dot};
use crate::linalg::vector::{add_scaled, largest_magnitude, norm, sized, squared_distance, squared_norm, sum, update};
use crate::operator::{Dense, Layout, LinearMap, Stored};

/// The most entries that are stored for one matrix: a few hundred megabytes.
pub(super) const MOST_ENTRIES: usize = 30_000_000;

/// A map is probed into a dense matrix only if a Newton step on that takes no more multiplications than this: a tenth of a
/// second, in which conjugate gradients would take some hundreds of products even if the map were dense.
const MOST_DENSE_WORK: usize = 4_000_000_000;

/// A matrix with more than one nonzero in this many places is faster as a dense one.
pub(super) const DENSE: usize = 4;

/// Rows shorter than this gain nothing from dense products, nor does a matrix of fewer entries than the second number.
const NARROW: usize = 9;
const TINY: usize = 256;

/// Up to this many products a whole matrix costs less than the search for its pattern.
pub(super) const FEW_PRODUCTS: usize = 64;

/// How closely probed entries must give a product, as a fraction of its length. It admits differences of gradients.
const AGREEMENT: f64 = 1e-3;

/// Whether matrices may be stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Storage {
    Entries,
    None,
}

#[derive(Debug)]
pub(super) enum Matrix {
    Identity,
    Sparse(Rows),
    Dense(Dense),
    /// Too large to store, so known only by its products.
    Products,
}

impl Matrix {
    pub(super) fn of(map: Option<&dyn LinearMap>, storage: Storage) -> Result<Self, Error> {
        let Some(map) = map else { return Ok(Self::Identity) };
        if storage == Storage::None {
            return Ok(Self::Products);
        }
        let (len, cols) = (map.output_shape().size(), map.input_shape().size());
        if let Some(Stored(Layout::Dense(dense))) = map.stored().filter(|_| cols >= NARROW && len * cols >= TINY) {
            if DENSE as f64 * sum([dense.entries()], |[entry]| f64::from(entry != 0.0)) > (len * cols) as f64 {
                return Ok(Self::Dense(dense.clone()));
            }
        }
        let (mut rows, mut row) = (Rows::default(), Vec::new());
        for index in 0..len {
            row.clear();
            if !map.row(index, &mut row) || row.iter().any(|entry| entry.0 >= cols) {
                return if map.is_fast() { Ok(Self::Products) } else { Self::probed(map) };
            } else if rows.entries().len() > MOST_ENTRIES {
                return Ok(Self::Products);
            }
            rows.push(row.iter().copied());
        }
        Self::stored(rows, cols)
    }

    fn probed(map: &dyn LinearMap) -> Result<Self, Error> {
        let (len, cols) = (map.output_shape().size(), map.input_shape().size());
        let (mut apply, mut adjoint) = (
            |x: &[f64], out: &mut [f64]| map.apply_into(x, out),
            |y: &[f64], out: &mut [f64]| map.adjoint_into(y, out),
        );
        if len.min(cols) > FEW_PRODUCTS {
            if let Some(pattern) = checked_pattern((len, cols), &mut apply)? {
                let mut rows = Rows::default();
                pattern.rows.iter().for_each(|row| rows.push(row.iter().copied().filter(|entry| entry.1 != 0.0)));
                return Self::stored(rows, cols);
            }
        }
        if len == 0 {
            return Ok(Self::Sparse(Rows::default()));
        } else if len.saturating_mul(cols).saturating_mul(len.min(cols)) > MOST_DENSE_WORK
            || len.saturating_mul(cols) > MOST_ENTRIES
        {
            return Ok(Self::Products);
        }
        let (mut entries, mut rows) = (vec![0.0; len * cols], Rows::default());
        if len <= cols {
            columns(cols, &mut adjoint, &mut vec![0.0; len], &mut entries)?;
            entries.chunks_exact(cols).for_each(|row| rows.push(nonzeros(row)));
        } else {
            columns(len, &mut apply, &mut vec![0.0; cols], &mut entries)?;
            entries.chunks_exact(len).for_each(|column| rows.push(nonzeros(column)));
            rows = rows.transposed(len);
        }
        Self::stored(rows, cols)
    }

    fn stored(rows: Rows, cols: usize) -> Result<Self, Error> {
        if cols < NARROW
            || rows.entries().len() < TINY
            || DENSE * rows.entries().len() <= rows.len().saturating_mul(cols)
        {
            return Ok(Self::Sparse(rows));
        }
        let mut entries = ndarray::Array2::zeros((rows.len(), cols));
        rows.triplets().for_each(|(row, col, value)| entries[(row, col)] = value);
        Dense::new(entries).map(Self::Dense)
    }

    /// Calls `visit(row, column, value)` on every known entry of a matrix of `len` rows.
    #[inline]
    pub(super) fn for_each(&self, len: usize, mut visit: impl FnMut(usize, usize, f64)) {
        match self {
            Self::Identity => (0..len).for_each(|index| visit(index, index, 1.0)),
            Self::Sparse(rows) => rows.triplets().for_each(|(row, col, value)| visit(row, col, value)),
            Self::Dense(dense) => {
                for (index, row) in dense.rows().enumerate() {
                    row.iter().enumerate().for_each(|(col, value)| visit(index, col, *value));
                }
            }
            Self::Products => {}
        }
    }

    /// Raises each height to its column's largest entry, with the columns scaled, and each row by what `scale` makes of its
    /// number and its own largest entry. The identity takes no part.
    pub(super) fn raise_heights(
        &self,
        (scales, heights): (&[f64], &mut [f64]),
        mut scale: impl FnMut(usize, f64) -> f64,
    ) {
        match self {
            Self::Sparse(rows) => {
                for (index, row) in rows.iter().enumerate() {
                    let scaled = row.iter().map(|&(col, value)| (col, (value * scales[col]).abs()));
                    let factor = scale(index, scaled.clone().fold(0.0, |widest, entry| entry.1.max(widest)));
                    scaled.for_each(|(col, value)| heights[col] = heights[col].max(factor * value));
                }
            }
            Self::Dense(dense) => {
                let mut scaled = scales.to_vec();
                for (index, row) in dense.rows().enumerate() {
                    update(&mut scaled, [row, scales], |_, [value, scale]| (value * scale).abs());
                    let factor = scale(index, largest_magnitude(&scaled));
                    update(heights, [&scaled], |height, [value]| height.max(factor * value));
                }
            }
            Self::Identity | Self::Products => {}
        }
    }

    /// Adds `Aᵀ diag(weights) A`, unless the entries are not known.
    pub(super) fn add_gram(&self, normal: &mut Normal, weights: &[f64]) {
        match self {
            Self::Identity => add_scaled(normal.diagonal(), 1.0, weights),
            Self::Sparse(rows) => rows.iter().zip(weights).for_each(|(row, weight)| normal.add_row(*weight, row)),
            Self::Dense(dense) => {
                dense.rows().zip(weights).for_each(|(row, weight)| normal.add_dense_row(*weight, row))
            }
            Self::Products => {}
        }
    }

    /// Adds `weight · Aᵀv vᵀA`, unless the entries are not known.
    pub(super) fn add_outer(
        &self,
        normal: &mut Normal,
        (weight, v): (f64, &[(usize, f64)]),
        (sum, whole): (&mut Accumulator, &mut Vec<f64>),
    ) {
        match self {
            Self::Identity => normal.add_row(weight, v),
            Self::Sparse(rows) => {
                sum.reset(normal.diagonal().len());
                v.iter().for_each(|&(row, factor)| sum.add(factor, rows.row(row).iter().copied()));
                normal.add_row(weight, sum.entries());
            }
            Self::Dense(dense) if weight != 0.0 => {
                let cols = normal.diagonal().len();
                sized(whole, cols).fill(0.0);
                v.iter().for_each(|&(row, factor)| add_scaled(whole, factor, &dense.entries()[row * cols..][..cols]));
                normal.add_dense_row(weight, whole);
            }
            Self::Dense(_) | Self::Products => {}
        }
    }
}

/// The `c` for which `AᵀA = c·I`, if a random `probe` and its `image` show one.
pub(super) fn gram_multiple(map: &dyn LinearMap, probe: &[f64], image: &[f64]) -> Result<Option<f64>, Error> {
    let (multiple, mut back) = (squared_norm(image) / squared_norm(probe), vec![0.0; probe.len()]);
    map.adjoint_into(image, &mut back)?;
    add_scaled(&mut back, -multiple, probe);
    Ok((norm(&back) <= f64::EPSILON.sqrt() * multiple * norm(probe)).then_some(multiple))
}

fn nonzeros(row: &[f64]) -> impl Iterator<Item = (usize, f64)> {
    row.iter().copied().enumerate().filter(|entry| entry.1 != 0.0)
}

/// The pattern of a sparse matrix with its values, if they give one more product rightly.
pub(super) fn checked_pattern((len, cols): (usize, usize), product: Product<'_>) -> Result<Option<Pattern>, Error> {
    let Some(mut pattern) = Pattern::find((len, cols), product)? else { return Ok(None) };
    let (x, mut image) = (Random::new(1).vector(cols), vec![0.0; len]);
    pattern.fill(product, &mut vec![0.0; cols], &mut image)?;
    product(&x, &mut image)?;
    let ours: Vec<f64> = pattern.rows.iter().map(|row| row_dot(row, &x)).collect();
    Ok((squared_distance(&ours, &image).sqrt() <= AGREEMENT * norm(&image)).then_some(pattern))
}
