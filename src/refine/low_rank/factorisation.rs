//! A matrix as two factors, perhaps with a mean and an offset for each row and column: how they are found, grown and balanced.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use crate::linalg::cells::{Cells, Lines};
use crate::linalg::dense::{View, product_of, transposed};
use crate::linalg::factor::{Spectrum, eigen, singular};
use crate::linalg::partial::Subspace;
use crate::linalg::small::{add_scaled, dot};
use crate::linalg::vector::scale;

/// Directions of a residual within this fraction of the strongest are added together.
const ALIKE: f64 = 0.7;

/// A value below this fraction of the largest is rounding.
const ROUNDING: f64 = 1e-12;

/// The leading `values` of a residual that are worth adding under this ridge, each less the ridge. There are at most `most`.
pub(super) fn worth_adding(values: &[f64], ridge: f64, most: usize) -> Vec<f64> {
    let least = (ALIKE * values.first().unwrap_or(&0.0)).max(ridge);
    values.iter().take(most).take_while(|value| **value > least).map(|value| value - ridge).collect()
}

/// The vectors on the other side of a matrix, as rows, that go with its singular values and right vectors.
pub(super) fn left_vectors(matrix: &[f64], cols: usize, right: &Spectrum) -> Vec<f64> {
    let mut left = product_of(View::new(&right.vectors, cols), View::new(matrix, cols).t());
    left.chunks_exact_mut(matrix.len() / cols).zip(&right.values).for_each(|(row, value)| scale(row, 1.0 / value));
    left
}

/// `mean + a1ᵀ + 1bᵀ + UVᵀ`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Factorisation {
    /// That of the rows, and that of the columns.
    pub(crate) sides: [Side; 2],
    pub(crate) rank: usize,
    pub(crate) has_offsets: bool,
    pub(crate) mean: f64,
}

/// For each line its `rank` coordinates, and then its offset if there are any.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Side(#[serde(with = "crate::floats")] pub(crate) Vec<f64>);

/// The weights of half the squared norms of the factors and of the offsets. On balanced factors the first multiplies
/// the sum of the singular values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Ridge {
    pub(crate) factors: f64,
    pub(crate) offsets: f64,
}

impl Ridge {
    /// The weight on this coordinate of a line.
    pub(crate) fn on(&self, coordinate: usize, rank: usize) -> f64 {
        if coordinate < rank { self.factors } else { self.offsets }
    }
}

impl Factorisation {
    /// Of rank zero: the cells' mean with zero offsets, or else nothing.
    pub(crate) fn new(cells: &Cells, has_offsets: bool) -> Self {
        let sides = cells.sides.each_ref().map(|lines| Side(vec![0.0; lines.len() * usize::from(has_offsets)]));
        Self { sides, rank: 0, has_offsets, mean: if has_offsets { cells.mean() } else { 0.0 } }
    }

    /// Balanced factors of the nearest matrix of at most this rank. If it `is_semidefinite`, `x` is symmetric and so are they.
    pub(super) fn nearest(x: &[f64], cols: usize, rank: usize, is_semidefinite: bool) -> Result<Self, Error> {
        let exact = || Subspace::exact_within(x, cols, rank).map(Ok);
        let leading = match is_semidefinite {
            true => Subspace::default().eigen(x, cols, rank, 0.0)?,
            false => exact().unwrap_or_else(|| Subspace::default().singular(x, cols, rank, 0.0))?,
        };
        let (mut fit, values) = (Self::default(), &leading.values);
        let live = values.iter().take_while(|value| **value > ROUNDING * values[0]).count();
        let left = if is_semidefinite || live == 0 { leading.vectors.clone() } else { left_vectors(x, cols, &leading) };
        fit.extend((x.len() / cols, cols), &values[..live], [&left, &leading.vectors]);
        Ok(fit)
    }

    /// Adds `Σ value·uvᵀ`, for each side's `vectors` as rows. A side that has none gets zeros.
    pub(super) fn extend(&mut self, dim: (usize, usize), values: &[f64], vectors: [&[f64]; 2]) {
        let (rank, lines) = (self.rank, [dim.0, dim.1]);
        self.reshape(dim, rank + values.len(), |side, line, old, new| {
            new[..rank].copy_from_slice(old);
            let entries = vectors[side].iter().skip(line).step_by(lines[side]).zip(values);
            new[rank..].iter_mut().zip(entries).for_each(|(new, (entry, value))| *new = value.sqrt() * entry);
        });
    }

    /// The numbers that a line has.
    pub(crate) fn width(&self) -> usize {
        self.rank + usize::from(self.has_offsets)
    }

    pub(crate) fn line(&self, side: usize, line: usize) -> &[f64] {
        &self.sides[side].0[line * self.width()..][..self.width()]
    }

    pub(crate) fn offset(&self, side: usize, line: usize) -> f64 {
        self.line(side, line).get(self.rank).copied().unwrap_or(0.0)
    }

    #[inline]
    pub(crate) fn at(&self, row: usize, col: usize) -> f64 {
        let (left, right) = (self.line(0, row), self.line(1, col));
        let base = if self.has_offsets { self.mean + left[self.rank] + right[self.rank] } else { self.mean };
        left[..self.rank].iter().zip(right).fold(base, |total, (left, right)| total + left * right)
    }

    /// Half the weighted squared norms.
    pub(crate) fn penalty(&self, ridge: Ridge) -> f64 {
        let lines = self.sides.iter().flat_map(|side| side.0.chunks_exact(self.width().max(1)));
        let parts = lines.map(|line| line.split_at(self.rank));
        0.5 * parts.map(|(u, a)| ridge.factors * dot(u, u) + ridge.offsets * dot(a, a)).sum::<f64>()
    }

    /// One factor without its offsets, row by row.
    pub(crate) fn factor(&self, side: usize) -> Vec<f64> {
        self.sides[side].0.chunks_exact(self.width().max(1)).flat_map(|line| &line[..self.rank]).copied().collect()
    }

    /// Gives it a new rank. `fill(side, line, old, new)` writes a line's coordinates over zeros.
    pub(crate) fn reshape(
        &mut self,
        (rows, cols): (usize, usize),
        rank: usize,
        fill: impl Fn(usize, usize, &[f64], &mut [f64]),
    ) {
        let width = rank + usize::from(self.has_offsets);
        let mut sides = [rows, cols].map(|lines| Side(vec![0.0; lines * width]));
        for (side, Side(entries)) in sides.iter_mut().enumerate() {
            for (line, new) in entries.chunks_exact_mut(width.max(1)).enumerate() {
                let ((coordinates, offset), old) = (new.split_at_mut(rank), self.line(side, line));
                fill(side, line, &old[..self.rank], coordinates);
                offset.copy_from_slice(&old[self.rank..]);
            }
        }
        (self.sides, self.rank) = (sides, rank);
    }

    /// Lowers the penalty as far as it can without changing the matrix: both factors get the roots of the singular
    /// values, and what is common to all lines goes where it costs nothing. Values up to `negligible` are dropped.
    pub(crate) fn balance(&mut self, cells: &Cells, ridge: Ridge, negligible: f64) -> Result<(), Error> {
        if self.has_offsets {
            self.centre(&cells.sides, ridge.offsets == 0.0);
        }
        self.balance_factors(cells.dim(), negligible).map(drop)
    }

    /// That part of it which leaves the offsets alone. Returns the singular values that are kept.
    pub(super) fn balance_factors(&mut self, dim: (usize, usize), negligible: f64) -> Result<Vec<f64>, Error> {
        let rank = self.rank;
        if rank == 0 {
            return Ok(Vec::new());
        }
        // Each factor is `QR` for an orthonormal `Q`, so the matrix has the singular values of `R₀R₁ᵀ`.
        let mut roots = Vec::new();
        for factor in [self.factor(0), self.factor(1)] {
            let mut gram = eigen(&product_of(View::new(&factor, rank).t(), View::new(&factor, rank)), rank)?;
            gram.vectors.chunks_exact_mut(rank).zip(&gram.values).for_each(|(row, d)| scale(row, d.max(0.0).sqrt()));
            roots.push(gram.vectors);
        }
        let core = singular(&product_of(View::new(&roots[0], rank), View::new(&roots[1], rank).t()), rank)?;
        let values = &core.right.values;
        let turns = [(&core.right.vectors, &roots[1]), (&core.left, &roots[0])].map(|(vectors, root)| {
            let mut turn = product_of(View::new(vectors, rank), View::new(root, rank));
            turn.chunks_exact_mut(rank).zip(values).for_each(|(row, value)| scale(row, 1.0 / value.sqrt()));
            turn
        });
        self.reshape(dim, values.partition_point(|value| *value > negligible), |side, _, old, new| {
            new.iter_mut().zip(turns[side].chunks_exact(rank)).for_each(|(new, turn)| *new = dot(old, turn));
        });
        Ok(values[..self.rank].to_vec())
    }

    /// Moves the offsets' averages into the mean, and first those of the factors into the offsets if these are `free`.
    fn centre(&mut self, lines: &[Lines; 2], free: bool) {
        let (rank, width) = (self.rank, self.width());
        for (side, part) in [(0, 0..rank), (1, 0..rank), (0, rank..width), (1, rank..width)] {
            let is_offset = part.end == width;
            if !is_offset && !free {
                continue;
            }
            let average = self.average(side, |line| !lines[side].span(line).is_empty())[part.clone()].to_vec();
            for (line, own) in self.sides[side].0.chunks_exact_mut(width).enumerate() {
                if !lines[side].span(line).is_empty() {
                    add_scaled(&mut own[part.clone()], -1.0, &average);
                }
            }
            if is_offset {
                self.mean += average[0];
            } else {
                self.sides[1 - side].0.chunks_exact_mut(width).for_each(|other| other[rank] += dot(&average, other));
            }
        }
    }

    /// The mean of the lines that were seen.
    fn average(&self, side: usize, is_seen: impl Fn(usize) -> bool) -> Vec<f64> {
        let seen: Vec<usize> =
            (0..self.sides[side].0.len() / self.width().max(1)).filter(|line| is_seen(*line)).collect();
        let mut average = vec![0.0; self.width()];
        seen.iter().for_each(|line| add_scaled(&mut average, 1.0 / seen.len() as f64, self.line(side, *line)));
        average
    }

    /// Gives each line that was not seen the mean of the others. `is_seen` takes a side and a line.
    pub(super) fn fill_unseen(&mut self, is_seen: impl Fn(usize, usize) -> bool) {
        for side in 0..2 {
            let average = self.average(side, |line| is_seen(side, line));
            let lines = self.sides[side].0.chunks_exact_mut(average.len().max(1)).enumerate();
            lines.filter(|(line, _)| !is_seen(side, *line)).for_each(|(_, own)| own.copy_from_slice(&average));
        }
    }

    /// Writes the whole matrix, of `cols` columns.
    pub(crate) fn expand(&self, cols: usize, out: &mut [f64]) {
        if self.rank == 0 {
            out.fill(0.0);
        } else {
            let (left, right) = (self.factor(0), transposed(&self.factor(1), self.rank));
            crate::linalg::dense::product(out, View::new(&left, self.rank), View::new(&right, cols));
        }
        if self.has_offsets {
            let down: Vec<f64> = (0..cols).map(|j| self.mean + self.offset(1, j)).collect();
            for (i, row) in out.chunks_exact_mut(cols).enumerate() {
                row.iter_mut().zip(&down).for_each(|(entry, down)| *entry += self.offset(0, i) + down);
            }
        }
    }
}
