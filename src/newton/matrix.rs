//! A linear map's entries, from its rows or from probes.

use argmin::core::Error;

use crate::linalg::normal::Normal;
use crate::linalg::probe::{Pattern, Product, columns};
use crate::linalg::random::Random;
use crate::linalg::rows::{Accumulator, Rows, row_dot};
use crate::linalg::vector::{add_scaled, norm, sized, squared_distance};
use crate::operator::LinearMap;

/// The most entries that are stored for one matrix: a few hundred megabytes.
pub(super) const MOST_ENTRIES: usize = 30_000_000;

/// A matrix with more than one nonzero in this many places is faster as a dense one.
pub(super) const DENSE: usize = 4;

/// Rows shorter than this gain nothing from dense products.
const NARROW: usize = 9;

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
    /// Whole rows of `cols` entries.
    Dense {
        entries: Vec<f64>,
        cols: usize,
    },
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
        let (mut rows, mut row, mut dense) = (Rows::default(), Vec::new(), Vec::new());
        for index in 0..len {
            row.clear();
            if !map.row(index, &mut row) || row.iter().any(|entry| entry.0 >= cols) {
                return Self::probed(map);
            } else if rows.entries().len() + dense.len() > MOST_ENTRIES {
                return Ok(Self::Products);
            }
            // While every row is full they go straight into the dense form, which is half the size.
            if rows.len() == 0 && row.len() == cols && cols >= NARROW {
                dense.resize((index + 1) * cols, 0.0);
                row.iter().for_each(|&(col, value)| dense[index * cols + col] = value);
            } else {
                std::mem::take(&mut dense).chunks_exact(cols).for_each(|row| rows.push(nonzeros(row)));
                rows.push(row.iter().copied());
            }
        }
        Ok(if dense.is_empty() { Self::stored(rows, cols) } else { Self::Dense { entries: dense, cols } })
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
                return Ok(Self::stored(rows, cols));
            }
        }
        if len == 0 {
            return Ok(Self::Sparse(Rows::default()));
        } else if len.saturating_mul(cols) > MOST_ENTRIES {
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
        Ok(Self::stored(rows, cols))
    }

    fn stored(rows: Rows, cols: usize) -> Self {
        if cols < NARROW || DENSE * rows.entries().len() <= rows.len().saturating_mul(cols) {
            return Self::Sparse(rows);
        }
        let mut entries = vec![0.0; rows.len() * cols];
        rows.triplets().for_each(|(row, col, value)| entries[row * cols + col] = value);
        Self::Dense { entries, cols }
    }

    /// Calls `visit(row, column, value)` on every known entry of a matrix of `len` rows.
    #[inline]
    pub(super) fn for_each(&self, len: usize, mut visit: impl FnMut(usize, usize, f64)) {
        match self {
            Self::Identity => (0..len).for_each(|index| visit(index, index, 1.0)),
            Self::Sparse(rows) => rows.triplets().for_each(|(row, col, value)| visit(row, col, value)),
            Self::Dense { entries, cols } => {
                for (index, row) in entries.chunks_exact(*cols).enumerate() {
                    row.iter().enumerate().for_each(|(col, value)| visit(index, col, *value));
                }
            }
            Self::Products => {}
        }
    }

    /// Adds `Aᵀ diag(weights) A`, unless the entries are not known.
    pub(super) fn add_gram(&self, normal: &mut Normal, weights: &[f64]) {
        match self {
            Self::Identity => add_scaled(normal.diagonal(), 1.0, weights),
            Self::Sparse(rows) => rows.iter().zip(weights).for_each(|(row, weight)| normal.add_row(*weight, row)),
            Self::Dense { entries, cols } => {
                entries.chunks_exact(*cols).zip(weights).for_each(|(row, weight)| normal.add_dense_row(*weight, row));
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
            Self::Dense { entries, cols } if weight != 0.0 => {
                sized(whole, *cols).fill(0.0);
                v.iter().for_each(|&(row, factor)| add_scaled(whole, factor, &entries[row * cols..][..*cols]));
                normal.add_dense_row(weight, whole);
            }
            Self::Dense { .. } | Self::Products => {}
        }
    }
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
