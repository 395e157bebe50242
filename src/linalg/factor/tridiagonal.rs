//! A symmetric matrix as `Q T Qᵀ` with a tridiagonal `T`, which is about a quarter of the work of a full decomposition.
//!
//! From there an eigenvalue costs a bisection, its vector an inverse iteration, and a shifted system one elimination. None of
//! them needs a gap in the spectrum. faer reduces the matrix, but has no way to ask for some of its values.

use std::ops::Range;
use std::sync::OnceLock;

use argmin::core::Error;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::tridiag::{tridiag_in_place, tridiag_in_place_scratch};
use faer::linalg::householder::{
    apply_block_householder_sequence_on_the_left_in_place_scratch as reflect_scratch,
    apply_block_householder_sequence_on_the_left_in_place_with_conj as reflect,
};
use faer::linalg::qr::no_pivoting::factor::recommended_block_size;
use faer::{Conj, Mat, MatMut, MatRef, Par};

use super::shares::{on_pool, parts};
use super::{ACCURACY, Spectrum, combined, eigen, is_orthonormal, normalised};
use crate::linalg::dense::{View, product, product_of, transpose_into};
use crate::linalg::orthogonal::orthogonalise;
use crate::linalg::random::Random;
use crate::linalg::vector::{dot, largest_magnitude, norm, scale, squared_distance, update, vectorised};

/// The shifts that go down the diagonal together, which hides the latency of their divisions.
const LANES: usize = 32;

/// Inverse iteration leaves vectors orthogonal to a rounding over their gap. Those of values within this share of the
/// spectrum's radius are made so.
const CLOSE: f64 = 1e-2;

/// Up to this size the full decomposition takes less time than the bisection.
const SMALL: usize = 10;

/// The first solve leaves a residual of as many roundings as the matrix has rows, and the second of a few.
const SOLVES: usize = 2;

/// A value within so many roundings of the radius from a floor cannot be told from it.
const ROUNDINGS: f64 = 8.0;

pub(crate) struct Tridiagonal {
    /// The matrix over `unit`, as all the rest is.
    matrix: Vec<f64>,
    unit: f64,
    /// `Q` as faer has it: its reflections, and the factors of their blocks.
    reflections: Mat<f64>,
    blocks: Mat<f64>,
    /// `Q` itself, which solves are many enough to pay for.
    basis: OnceLock<Vec<f64>>,
    /// Each row's entry on the diagonal, and the one before that.
    rows: Vec<[f64; 2]>,
    /// No eigenvalue is further from zero.
    radius: f64,
}

impl Tridiagonal {
    /// Reduces a symmetric matrix of a positive `size`.
    pub(crate) fn new(matrix: &[f64], size: usize) -> Result<Self, Error> {
        let (matrix, unit) = normalised(matrix)?;
        let mut reflections = MatRef::from_column_major_slice(&matrix, size, size).to_owned();
        let mut blocks = Mat::zeros(recommended_block_size::<f64>(size, size), size - 1);
        let par = parts(size);
        on_pool(par, || {
            let mut scratch = MemBuffer::new(tridiag_in_place_scratch::<f64>(size, par, Default::default()));
            tridiag_in_place(
                reflections.as_mut(),
                blocks.as_mut(),
                par,
                MemStack::new(&mut scratch),
                Default::default(),
            );
        });
        let row = |i: usize| [reflections[(i, i)], if i > 0 { reflections[(i, i - 1)] } else { 0.0 }];
        let rows: Vec<[f64; 2]> = (0..size).map(row).collect();
        let [diagonal, beside] = [0, 1].map(|at| rows.iter().fold(0.0, |most, row| row[at].abs().max(most)));
        Ok(Self { matrix, unit, reflections, blocks, basis: OnceLock::new(), rows, radius: diagonal + 2.0 * beside })
    }

    /// The least difference between two eigenvalues that is more than rounding.
    pub(crate) fn resolution(&self) -> f64 {
        ROUNDINGS * f64::EPSILON * self.radius * self.unit
    }

    /// The number of eigenvalues above `floor`.
    pub(crate) fn count_above(&self, floor: f64) -> usize {
        let floor = ((floor + self.resolution()) / self.unit).min(2.0 * self.radius);
        if self.radius == 0.0 { 0 } else { self.counts(&[floor; LANES])[0] as usize }
    }

    /// Becomes its own negative if the positive eigenvalues are the more and the larger, and says whether it has.
    pub(crate) fn negate_if_mostly_positive(&mut self) -> bool {
        let trace: f64 = self.rows.iter().map(|row| row[0]).sum();
        let is_positive = trace > 0.0 && 2 * self.count_above(0.0) > self.rows.len();
        if is_positive {
            scale(&mut self.matrix, -1.0);
            scale(self.rows.as_flattened_mut(), -1.0);
        }
        is_positive
    }

    /// Up to `count` of the largest eigenvalues above `floor`, which is not negative, with their vectors.
    pub(crate) fn leading(&self, count: usize, floor: f64) -> Result<Spectrum, Error> {
        let (size, count) = (self.rows.len(), count.min(self.count_above(floor)));
        let values = || (0..count).step_by(LANES).flat_map(|first| self.bisect(first)).take(count).collect();
        let mut found = match (size > SMALL).then(|| self.with_vectors(values())).filter(|found| self.holds(found)) {
            Some(found) => found,
            None => eigen(&self.matrix, size)?.leading(size, count, 0.0),
        };
        scale(&mut found.values, self.unit);
        Ok(found)
    }

    /// Replaces each column `b` of a matrix by the solution of `(shift − A) x = b`, with a shift for each.
    pub(crate) fn solve(&self, shifts: &[f64], columns: &mut [f64]) {
        let size = self.rows.len();
        let basis = self.basis.get_or_init(|| {
            let mut identity: Vec<f64> = (0..size * size).map(|at| f64::from(at % (size + 1) == 0)).collect();
            self.turn(&mut identity);
            identity
        });
        let mut turned = product_of(View::new(basis, size).t(), View::new(columns, shifts.len()));
        self.eliminate(&shifts.iter().map(|shift| shift / self.unit).collect::<Vec<_>>(), &mut turned);
        scale(&mut turned, -1.0 / self.unit);
        product(columns, View::new(basis, size), View::new(&turned, shifts.len()));
    }

    /// How many eigenvalues lie above each shift, by the signs of the pivots (Sturm). A pivot of zero gives an infinite one
    /// next, and the count is still right.
    fn counts(&self, shifts: &[f64; LANES]) -> [f64; LANES] {
        vectorised(
            #[inline(always)]
            || {
                let (mut pivots, mut counts) = ([1.0_f64; LANES], [0.0; LANES]);
                for [diagonal, beside] in &self.rows {
                    let square = (beside * beside).max(f64::MIN_POSITIVE);
                    for lane in 0..LANES {
                        pivots[lane] = (diagonal - shifts[lane]) - square / pivots[lane];
                        counts[lane] += 0.5 + 0.5_f64.copysign(pivots[lane]);
                    }
                }
                counts
            },
        )
    }

    /// The positive eigenvalues from this number on, counted from the largest.
    fn bisect(&self, first: usize) -> [f64; LANES] {
        let (mut middles, mut reach) = ([0.5 * self.radius; LANES], 0.5 * self.radius);
        for _ in 0..f64::MANTISSA_DIGITS {
            reach *= 0.5;
            for ((middle, above), number) in self.counts(&middles).into_iter().enumerate().zip(first..) {
                middles[middle] += if above > number as f64 { reach } else { -reach };
            }
        }
        middles
    }

    fn with_vectors(&self, values: Vec<f64>) -> Spectrum {
        let (size, count) = (self.rows.len(), values.len());
        let mut vectors = vec![0.0; size * count];
        if count > 0 {
            let mut columns = Random::new(0).vector(size * count);
            (0..SOLVES).for_each(|_| self.eliminate(&values, &mut columns));
            self.turn(&mut columns);
            transpose_into(&columns, count, &mut vectors);
        }
        for (at, value) in values.iter().enumerate() {
            let first = values.partition_point(|other| other - value > CLOSE * self.radius);
            let (done, rest) = vectors.split_at_mut(at * size);
            let length = orthogonalise(&mut rest[..size], &done[first * size..], |_, _| {}).sqrt();
            // What is left outside a block of the matrix is far below a rounding, and becomes the zero that it should be.
            let least = length * f64::EPSILON / size as f64;
            update(&mut rest[..size], [], |entry, []| if entry.abs() < least { 0.0 } else { entry / length });
        }
        Spectrum { values, vectors }
    }

    /// Whether these are eigenvalues and orthonormal vectors of the matrix, and `T` has kept its norm.
    fn holds(&self, Spectrum { values, vectors }: &Spectrum) -> bool {
        let (size, mut random) = (self.rows.len(), Random::new(0));
        let (allowed, weights) = (ACCURACY * (2.0 * size as f64).sqrt(), random.vector(values.len()));
        let probe = combined(vectors, size, weights.iter().copied());
        let wanted = combined(vectors, size, weights.iter().zip(values).map(|(weight, value)| weight * value));
        let image: Vec<f64> = self.matrix.chunks_exact(size).map(|row| dot(row, &probe)).collect();
        let energy: f64 = self.rows.iter().map(|[diagonal, beside]| diagonal * diagonal + 2.0 * beside * beside).sum();
        (energy.sqrt() - norm(&self.matrix)).abs() <= allowed * energy.sqrt()
            && is_orthonormal(vectors, size, &random.vector(values.len()), allowed)
            && squared_distance(&image, &wanted).sqrt() <= allowed * self.radius * largest_magnitude(&weights)
    }

    /// Multiplies a matrix by `Q`.
    fn turn(&self, columns: &mut [f64]) {
        let (size, count) = (self.rows.len(), columns.len() / self.rows.len());
        let mut scratch = MemBuffer::new(reflect_scratch::<f64>(size - 1, self.blocks.nrows(), count));
        let (basis, stack) = (self.reflections.submatrix(1, 0, size - 1, size - 1), MemStack::new(&mut scratch));
        let below = MatMut::from_row_major_slice_mut(&mut columns[count..], size - 1, count);
        reflect(basis, self.blocks.as_ref(), Conj::No, below, Par::Seq, stack);
    }

    /// Replaces each column `b` by the solution of `(T − shift) x = b`.
    fn eliminate(&self, shifts: &[f64], columns: &mut [f64]) {
        let mut upper = vec![[[0.0; LANES]; 3]; self.rows.len()];
        for first in (0..shifts.len()).step_by(LANES) {
            vectorised(
                #[inline(always)]
                || self.eliminate_lanes(shifts, first..shifts.len().min(first + LANES), columns, &mut upper),
            );
        }
    }

    /// Gauss's elimination with exchanges of rows. A pivot below a rounding is raised to one.
    #[inline(always)]
    fn eliminate_lanes(&self, all: &[f64], own: Range<usize>, columns: &mut [f64], upper: &mut [[[f64; LANES]; 3]]) {
        let read = |row: Option<&[f64]>| {
            let mut lanes = [0.0; LANES];
            row.into_iter().for_each(|row| lanes[..own.len()].copy_from_slice(&row[own.clone()]));
            lanes
        };
        let (shifts, least, mut given) = (read(Some(all)), f64::EPSILON * self.radius, columns.chunks_exact(all.len()));
        let row = |at: usize| self.rows.get(at).copied().unwrap_or_default();
        // The row that waits: its two entries, and its right-hand side.
        let mut left = [shifts.map(|shift| row(0)[0] - shift), [row(1)[1]; LANES], read(given.next())];
        for (at, upper) in upper.iter_mut().enumerate() {
            let ([diagonal, before], after, force) = (row(at + 1), row(at + 2)[1], read(given.next()));
            for lane in 0..LANES {
                let stays = left[0][lane].abs() >= before.abs();
                let order = |old: f64, new: f64| if stays { (old, new) } else { (new, old) };
                let (pivot, below) = order(left[0][lane], before);
                let inverse = 1.0 / if pivot.abs() < least { least } else { pivot };
                let rest = [
                    order(left[1][lane], diagonal - shifts[lane]),
                    order(0.0, after),
                    order(left[2][lane], force[lane]),
                ];
                for (part, (kept, other)) in rest.into_iter().enumerate() {
                    upper[part][lane] = kept * inverse;
                    left[part][lane] = other - below * upper[part][lane];
                }
            }
        }
        let (mut near, mut far) = ([0.0; LANES], [0.0; LANES]);
        for ([first, second, force], out) in upper.iter().zip(columns.chunks_exact_mut(all.len())).rev() {
            for lane in 0..LANES {
                (near[lane], far[lane]) =
                    (force[lane] - second[lane] * far[lane] - first[lane] * near[lane], near[lane]);
            }
            out[own.clone()].copy_from_slice(&near[..own.len()]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::add_product;
    use crate::linalg::orthogonal::extend_orthonormal;

    /// It must hold with no help from the full decomposition, on values that are spread, graded, close and repeated.
    #[test]
    fn planted_values_and_shifted_systems_come_back() {
        let spectra: [fn(f64) -> f64; 4] = [
            |i| 20.5 - i,
            |i| 0.5_f64.powf(i) - 1e-9,
            |i| 1.0 + 1e-9 * (3.0 - i) - (i / 3.0).floor(),
            |i| f64::from(i < 4.0),
        ];
        for (size, spectrum) in [1, 2, 7, 90].into_iter().flat_map(|size| spectra.map(|spectrum| (size, spectrum))) {
            let (mut random, mut vectors, mut matrix) = (Random::new(1), Vec::new(), vec![0.0; size * size]);
            extend_orthonormal(&mut vectors, &mut random.vector(size * size), size);
            let values: Vec<f64> = (0..size).map(|i| spectrum(i as f64)).collect();
            for (vector, value) in vectors.chunks(size).zip(&values) {
                add_product(&mut matrix, *value, View::new(vector, 1), View::new(vector, size));
            }
            let whole = Tridiagonal::new(&matrix, size).unwrap();
            let found = whole.leading(size, 1e-12).unwrap();
            assert_eq!(found.values.len(), values.partition_point(|value| *value > 1e-12));
            assert!(
                found.values.iter().zip(&values).all(|(found, value)| (found - value).abs() < 1e-14 * norm(&values))
            );
            assert!(whole.holds(&whole.with_vectors(found.values.iter().map(|value| value / whole.unit).collect())));

            let (shifts, given) = ([0.3, -0.7, 25.0], random.vector(3 * size));
            let mut solved = given.clone();
            whole.solve(&shifts, &mut solved);
            let mut image: Vec<f64> = solved.iter().zip(shifts.iter().cycle()).map(|(x, shift)| shift * x).collect();
            add_product(&mut image, -1.0, View::new(&matrix, size), View::new(&solved, 3));
            assert!(squared_distance(&image, &given).sqrt() < 1e-12 * norm(&given));
        }
    }
}
