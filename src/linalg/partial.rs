//! The leading eigenvalues or singular values of a matrix, by block iteration from the last call's subspace.
//!
//! A result is accepted only with small residuals and a check that no larger value was missed. Otherwise, and for
//! matrices too small to gain, a reduction of the whole matrix answers.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::dense::{View, is_semidefinite, product, product_of};
use super::factor::{self, Spectrum, Tridiagonal};
use super::orthogonal::extend_orthonormal;
use super::random::Random;
use super::vector::{add_scaled, norm, scale, sized, squared_distance, squared_norm};

/// The residual allowed, as a fraction of the matrix's norm: in an answer, and in a start.
const TOLERANCE: f64 = 1e-12;
const ROUGH: f64 = 1e-3;

/// The values that are looked for first, where their number is not known.
const FIRST_COUNT: usize = 8;

/// The basis grows to this many blocks before it restarts.
const BLOCKS: usize = 3;

/// Steps of the search for a missed direction.
const LANCZOS_STEPS: usize = 24;

/// A sketch stops after this many rounds, and an exact iteration after this many or once it has cost about as much as
/// the full decomposition.
const ROUGH_ROUNDS: usize = 10;
const MOST_ROUNDS: usize = 100;

/// Each failure in a row doubles the calls that skip the iteration, up to this many doublings.
const MOST_FAILURES: u32 = 6;

/// The iteration gains only on a matrix of this size, and of this many times the block's.
const LEAST_SIZE: usize = 48;
const LEAST_BLOCKS: usize = 6;

/// The squared norms at which a Gram matrix's own squares neither overflow nor vanish.
const SAFE_ENERGY: std::ops::Range<f64> = 1e-140..1e140;

/// A singular value below this fraction of the largest is lost in the rounding of the Gram matrix.
const RESOLVED: f64 = 1e-5;

/// A Gram matrix's residual is measured against the geometric mean of its value and the energy, but against no less than
/// this share of the energy, below which the tolerance would be rounding.
const LEAST_SHARE: f64 = 0.01;

/// The warm start.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Subspace {
    /// The last leading vectors and a few more, as rows of `cols` entries.
    #[serde(with = "crate::floats")]
    basis: Vec<f64>,
    cols: usize,
    random: Random,
    /// Iterations that failed in a row, and the calls that go straight to the full decomposition because of them.
    failures: u32,
    rest: u32,
    /// The spectrum that the next symmetric matrix is expected to have. It is checked like any other.
    pub(crate) expected: Spectrum,
}

/// A symmetric matrix `A`, or `AᵀA` for any `A`.
#[derive(Clone, Copy)]
struct Operator<'a> {
    matrix: &'a [f64],
    cols: usize,
    gram: bool,
    tolerance: f64,
}

impl Operator<'_> {
    /// Appends the image of each row of `vectors` to `images`.
    fn apply(&self, vectors: &[f64], images: &mut Vec<f64>) {
        let (matrix, block, start) = (View::new(self.matrix, self.cols), View::new(vectors, self.cols), images.len());
        images.resize(start + vectors.len(), 0.0);
        if self.gram {
            let half = product_of(matrix, block.t());
            product(&mut images[start..], View::new(&half, vectors.len() / self.cols).t(), matrix);
        } else {
            product(&mut images[start..], block, matrix);
        }
    }
}

impl Subspace {
    /// Up to `count` of the largest eigenvalues above `floor` of a symmetric matrix, with their vectors.
    pub(crate) fn eigen(&mut self, matrix: &[f64], size: usize, count: usize, floor: f64) -> Result<Spectrum, Error> {
        let expected = std::mem::take(&mut self.expected);
        if expected.is_that_of(matrix) {
            return Ok(expected.leading(size, count, floor));
        }
        let found = match self.iterate(Operator { matrix, cols: size, gram: false, tolerance: TOLERANCE }, count, floor)
        {
            Some(found) => found,
            None => self.adopt(reduced(matrix, size, count, floor)?, size, (size, count)),
        };
        Ok(found.leading(size, count, floor))
    }

    /// Drops the negative eigenvalues of a symmetric matrix, by way of whichever sign has fewer.
    pub(crate) fn take_positive_part(&mut self, matrix: &mut [f64], size: usize) -> Result<(), Error> {
        let expected = std::mem::take(&mut self.expected);
        if is_semidefinite(matrix, size) {
            return Ok(());
        } else if expected.is_that_of(matrix) {
            expected.leading(size, size, 0.0).expand(size, |value| value, matrix);
            return Ok(());
        }
        let mut whole = Tridiagonal::new(matrix, size)?;
        let given = whole.negate_if_mostly_positive().then(|| matrix.to_vec());
        whole.leading(size, 0.0)?.expand(size, |value| value, matrix);
        given.iter().for_each(|given| add_scaled(matrix, 1.0, given));
        Ok(())
    }

    /// A rough [`eigen`](Self::eigen) of the positive values, or with `gram` a rough [`singular`](Self::singular). The
    /// values are estimates from below. They are exact where that costs no more.
    pub(crate) fn sketch(matrix: &[f64], cols: usize, count: usize, gram: bool) -> Result<Spectrum, Error> {
        let (operator, energy) = (Operator { matrix, cols, gram, tolerance: ROUGH }, squared_norm(matrix));
        let may_iterate = is_worthwhile(cols.min(matrix.len() / cols), count) && SAFE_ENERGY.contains(&energy);
        match may_iterate.then(|| Self::default().converge(operator, count, 0.0, energy, ROUGH_ROUNDS)).flatten() {
            Some(found) if gram => Ok(Spectrum { values: found.values.into_iter().map(f64::sqrt).collect(), ..found }),
            Some(found) => Ok(found),
            None if gram => Self::default().singular(matrix, cols, count, 0.0),
            None => Self::default().eigen(matrix, cols, count, 0.0),
        }
    }

    /// All the singular values of a matrix of low rank that are more than rounding, with their right vectors. A few random
    /// combinations of its rows span them all. `None` where the full decomposition would cost no more.
    pub(crate) fn exact(matrix: &[f64], cols: usize) -> Option<Spectrum> {
        Self::exact_within(matrix, cols, usize::MAX)
    }

    /// The same, or `None` if the rank is above `most`.
    pub(crate) fn exact_within(matrix: &[f64], cols: usize, most: usize) -> Option<Spectrum> {
        let (rows, energy, mut random) = (matrix.len() / cols, squared_norm(matrix), Random::new(0));
        if energy == 0.0 && matrix.iter().all(|entry| *entry == 0.0) {
            return Some(Spectrum::default());
        }
        let (whole, mut basis, mut count) = (View::new(matrix, cols), Vec::new(), FIRST_COUNT);
        while SAFE_ENERGY.contains(&energy) && is_worthwhile(rows.min(cols), count) && basis.len() / cols <= most {
            let fresh = random.vector((count - basis.len() / cols) * rows);
            extend_orthonormal(&mut basis, &mut product_of(View::new(&fresh, rows), whole), cols);
            let size = basis.len() / cols;
            let core = factor::singular(&product_of(whole, View::new(&basis, cols).t()), size.max(1)).ok()?.right;
            let floor = TOLERANCE * core.values[0];
            if size < count || core.values[size - 1] <= floor {
                let vectors = product_of(View::new(&core.vectors, size), View::new(&basis, cols));
                return Some(Spectrum { vectors, ..core }.leading(cols, size, floor))
                    .filter(|found| found.values.len() <= most && spans(matrix, cols, &basis));
            }
            count *= 2;
        }
        None
    }

    /// All the singular values above `floor`, of which there may be about `expected`, with their right vectors.
    pub(crate) fn singular_above(
        &mut self,
        matrix: &[f64],
        cols: usize,
        expected: Option<usize>,
        floor: f64,
    ) -> Result<Spectrum, Error> {
        let all = cols.min(matrix.len() / cols);
        let mut count = expected.map_or(FIRST_COUNT, |expected| expected + 1);
        loop {
            // A full decomposition is taken once.
            count = if is_worthwhile(all, count) { count } else { all };
            let found = self.singular(matrix, cols, count.min(all), floor)?;
            if found.values.len() < count || count >= all {
                return Ok(found);
            }
            count = if self.failures > 0 { all } else { 2 * count + FIRST_COUNT };
        }
    }

    /// Up to `count` of the largest singular values above `floor`, with their right vectors.
    pub(crate) fn singular(
        &mut self,
        matrix: &[f64],
        cols: usize,
        count: usize,
        floor: f64,
    ) -> Result<Spectrum, Error> {
        let operator = Operator { matrix, cols, gram: true, tolerance: TOLERANCE };
        let found = self.iterate(operator, count, floor * floor).and_then(|mut found| {
            found.values.iter_mut().for_each(|value| *value = value.sqrt());
            // Squares hide the smallest values, which is harmless only if nothing is left there.
            let least = found.values.last().copied().filter(|_| found.values.len() == count).unwrap_or(floor);
            (found.values.first().is_none_or(|largest| least >= RESOLVED * largest)
                || spans(matrix, cols, &found.vectors))
            .then_some(found)
        });
        let found = match found {
            Some(found) => found,
            None => self.adopt(all_singular(matrix, cols, count, floor)?, cols, (cols.min(matrix.len() / cols), count)),
        };
        Ok(found.leading(cols, count, floor))
    }

    /// Keeps a block of these vectors of `cols` entries, if the next call for `count` of `all` may iterate.
    fn adopt(&mut self, found: Spectrum, cols: usize, (all, count): (usize, usize)) -> Spectrum {
        let kept = if is_worthwhile(all, count) { block_size(count).min(found.values.len()) } else { 0 };
        (self.basis, self.cols) = (found.vectors[..kept * cols].to_vec(), cols);
        found
    }

    fn iterate(&mut self, operator: Operator<'_>, count: usize, floor: f64) -> Option<Spectrum> {
        let energy = squared_norm(operator.matrix);
        if (count == 0 && energy.is_finite()) || (energy == 0.0 && operator.matrix.iter().all(|entry| *entry == 0.0)) {
            return Some(Spectrum::default());
        }
        let size = operator.cols.min(operator.matrix.len() / operator.cols);
        if !is_worthwhile(size, count) || !SAFE_ENERGY.contains(&energy) {
            return None;
        } else if self.rest > 0 {
            self.rest -= 1;
            return None;
        }
        let found = self.converge(operator, count, floor, energy, (2 * size / block_size(count)).min(MOST_ROUNDS));
        let found = found.filter(|found| self.is_complete(operator, found, count, floor, energy));
        self.failures = if found.is_some() { 0 } else { (self.failures + 1).min(MOST_FAILURES) };
        self.rest = (1 << self.failures) / 2 - u32::from(self.failures > 0);
        found
    }

    /// Block Krylov iteration with thick restarts: the basis grows by the residuals that are still too large.
    fn converge(
        &mut self,
        operator: Operator<'_>,
        count: usize,
        floor: f64,
        energy: f64,
        rounds: usize,
    ) -> Option<Spectrum> {
        let (cols, block) = (operator.cols, block_size(count));
        let mut fresh = std::mem::take(&mut self.basis);
        fresh.truncate(if std::mem::replace(&mut self.cols, cols) == cols { block * cols } else { 0 });
        let warm = fresh.len() == block * cols;
        fresh.extend(self.random.vector(block * cols - fresh.len()));
        let (mut basis, mut images) = (Vec::new(), Vec::new());
        for round in 0..rounds {
            let known = basis.len();
            extend_orthonormal(&mut basis, &mut fresh, cols);
            (basis.len() > known && basis.len() >= block * cols).then_some(())?;
            operator.apply(&basis[known..], &mut images);
            let size = basis.len() / cols;
            let mut projected = product_of(View::new(&basis, cols), View::new(&images, cols).t());
            super::dense::symmetrise(&mut projected, size);
            let ritz = factor::eigen(&projected, size).ok()?;
            let rotation = View::new(&ritz.vectors[..block * size], size);
            let (vectors, moved) =
                (product_of(rotation, View::new(&basis, cols)), product_of(rotation, View::new(&images, cols)));

            let wanted = ritz.values[..count].iter().take_while(|value| **value > floor).count();
            let (mut residual, mut open) = (Vec::new(), false);
            fresh.clear();
            for (index, (vector, image)) in vectors.chunks_exact(cols).zip(moved.chunks_exact(cols)).enumerate() {
                let value = ritz.values[index];
                sized(&mut residual, cols).copy_from_slice(image);
                add_scaled(&mut residual, -value, vector);
                let allowed = if operator.gram {
                    (value.max(0.0) * energy).sqrt().max(LEAST_SHARE * energy)
                } else {
                    energy.sqrt()
                };
                let size = norm(&residual);
                if size > operator.tolerance * allowed {
                    // A value below the floor may still be on its way up.
                    open |= index < wanted || (index < count && (value + size > floor || (!warm && round < 2)));
                    fresh.extend_from_slice(&residual);
                }
            }
            if !open || (operator.tolerance == ROUGH && round + 1 == rounds) {
                let found =
                    Spectrum { values: ritz.values[..wanted].to_vec(), vectors: vectors[..wanted * cols].to_vec() };
                self.basis = vectors;
                return Some(found);
            } else if basis.len() + fresh.len() > BLOCKS * block * cols {
                (basis, images) = (vectors, moved);
            }
        }
        None
    }

    /// Whether nothing outside the vectors `found` has a larger value: a warm start can be blind to a direction that
    /// has newly become large. What is left of the matrix's energy often proves it. Otherwise Lanczos steps from a
    /// random vector look for one.
    fn is_complete(&mut self, operator: Operator<'_>, found: &Spectrum, count: usize, floor: f64, energy: f64) -> bool {
        let (cols, cutoff) = (operator.cols, found.values.get(count - 1).copied().unwrap_or(floor));
        let (bound, rounding) = match operator.gram {
            true => (energy - found.values.iter().sum::<f64>(), TOLERANCE * energy),
            false => ((energy - squared_norm(&found.values)).max(0.0).sqrt(), TOLERANCE * energy.sqrt()),
        };
        if bound <= cutoff + rounding {
            return true;
        }
        let (mut basis, mut images, mut next) = (found.vectors.clone(), Vec::new(), self.random.vector(cols));
        for _ in 0..LANCZOS_STEPS {
            let known = basis.len();
            extend_orthonormal(&mut basis, &mut next, cols);
            if basis.len() == known {
                break;
            }
            operator.apply(&basis[known..], &mut images);
            next.copy_from_slice(&images[images.len() - cols..]);
        }
        let projected = product_of(View::new(&basis[found.vectors.len()..], cols), View::new(&images, cols).t());
        !images.is_empty()
            && factor::eigen(&projected, images.len() / cols).is_ok_and(|ritz| ritz.values[0] <= cutoff + rounding)
    }
}

/// At least `count` eigenvalues above `floor`, or all of those, and the rest of a block if an iteration may follow.
fn reduced(matrix: &[f64], size: usize, count: usize, floor: f64) -> Result<Spectrum, Error> {
    let (count, floor) = if is_worthwhile(size, count) { (block_size(count), 0.0) } else { (count, floor) };
    Tridiagonal::new(matrix, size)?.leading(count, floor)
}

/// The same of singular values, with their right vectors. If those that are wanted are not far below the largest, the Gram
/// matrix of the shorter side has them to the tolerance, in a small part of the time.
fn all_singular(matrix: &[f64], cols: usize, count: usize, floor: f64) -> Result<Spectrum, Error> {
    let (energy, whole, rows) = (squared_norm(matrix), View::new(matrix, cols), matrix.len() / cols);
    let is_resolved = |value: &f64| TOLERANCE * value >= f64::EPSILON * energy.sqrt();
    if !SAFE_ENERGY.contains(&energy) || !(is_resolved(&floor) || count < rows.min(cols)) {
        return Ok(factor::singular(matrix, cols)?.right);
    }
    let gram = if rows < cols { product_of(whole, whole.t()) } else { product_of(whole.t(), whole) };
    let mut found = reduced(&gram, rows.min(cols), count, floor * floor)?;
    found.values.iter_mut().for_each(|value| *value = value.sqrt());
    if !(is_resolved(&floor) || found.values.get(count - 1).is_some_and(is_resolved)) {
        return Ok(factor::singular(matrix, cols)?.right);
    }
    if rows < cols {
        found.vectors = product_of(View::new(&found.vectors, rows), whole);
        found
            .vectors
            .chunks_exact_mut(cols)
            .for_each(|vector| scale(vector, 1.0 / norm(vector).max(f64::MIN_POSITIVE)));
    }
    Ok(found)
}

/// A few vectors beyond those wanted speed up the last of them.
fn block_size(count: usize) -> usize {
    count.saturating_add(2 + count / 5)
}

fn is_worthwhile(size: usize, count: usize) -> bool {
    size >= LEAST_SIZE && size / LEAST_BLOCKS >= block_size(count)
}

/// Whether the rows of `matrix` lie in the span of `vectors`, to rounding.
fn spans(matrix: &[f64], cols: usize, vectors: &[f64]) -> bool {
    let basis = View::new(vectors, cols);
    let coordinates = product_of(View::new(matrix, cols), basis.t());
    let inside = product_of(View::new(&coordinates, vectors.len() / cols), basis);
    squared_distance(&inside, matrix) <= (10.0 * TOLERANCE).powi(2) * squared_norm(matrix)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expected_spectrum_is_taken_only_if_it_is_right() {
        let matrix = [2.0, 1.0, 1.0, 2.0];
        let (root, mut memory) = (0.5_f64.sqrt(), Subspace::default());
        // Each sign of the vectors is right, so only one that was taken comes back both times.
        for sign in [1.0, -1.0] {
            let vectors = [root, root, root, -root].map(|entry| sign * entry).to_vec();
            memory.expected = Spectrum { values: vec![3.0, 1.0], vectors: vectors.clone() };
            assert_eq!(memory.eigen(&matrix, 2, 2, 0.0).unwrap().vectors, vectors);
            memory.expected = Spectrum { values: vec![3.0, 1.0 + 1e-9], vectors };
            assert!((memory.eigen(&matrix, 2, 2, 0.0).unwrap().values[1] - 1.0).abs() < 1e-14);
        }
    }
}
