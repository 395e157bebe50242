//! A linear map's entries, from its rows or from probes.

use argmin::core::Error;

use crate::linalg::normal::Normal;
use crate::linalg::probe::{Pattern, Product, columns};
use crate::linalg::rows::{Accumulator, Rows};
use crate::linalg::vector::{add_scaled, largest_magnitude, norm, sized, squared_norm, sum, update};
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
        let mut apply = |x: &[f64], out: &mut [f64]| map.apply_into(x, out);
        let mut adjoint = |y: &[f64], out: &mut [f64]| map.adjoint_into(y, out);
        let (size, mut rows) = (len.saturating_mul(cols), Rows::default());
        if let Some(pattern) = if len.min(cols) > FEW_PRODUCTS { Pattern::find((len, cols), &mut apply)? } else { None }
        {
            pattern.rows.iter().for_each(|row| rows.push(row.iter().copied().filter(|entry| entry.1 != 0.0)));
        } else if size.saturating_mul(len.min(cols)) > MOST_DENSE_WORK || size > MOST_ENTRIES {
            return Ok(Self::Products);
        } else {
            // The rows are the columns of the adjoint.
            let (product, long): (Product<'_>, _) = if len <= cols { (&mut adjoint, cols) } else { (&mut apply, len) };
            let mut entries = vec![0.0; size];
            columns(long, product, &mut vec![0.0; len.min(cols)], &mut entries)?;
            for line in entries.chunks_exact(long) {
                rows.push(line.iter().copied().enumerate().filter(|entry| entry.1 != 0.0));
            }
            rows = if len <= cols { rows } else { rows.transposed(len) };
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
