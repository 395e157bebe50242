use argmin::core::Error;
use rustdct::rustfft::num_complex::Complex64;

use crate::Shape;
use crate::error::require;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{add_scaled, vectorised};
use crate::operator::{LinearMap, argmin_operator, check_sides};

/// The most vanishing moments. Beyond, the roots that give the filter lose digits that its orthogonality needs.
const MOST_MOMENTS: usize = 10;

/// The steps of Durand and Kerner's iteration for those roots, which needs a few dozen.
const ROOT_STEPS: usize = 200;

/// An orthonormal wavelet transform of a vector or an image, which is taken to be periodic.
///
/// Each level halves the part that the last one left in the front or the top left corner: into averages, and after them
/// details. [`Transpose`](crate::operator::Transpose) is its inverse.
#[derive(Clone, Debug, PartialEq)]
pub struct Wavelet {
    shape: Shape,
    sides: (usize, usize),
    levels: u32,
    /// The filters of the averages and of the details.
    filters: [Vec<f64>; 2],
}

impl Wavelet {
    /// Haar's, over so many levels.
    ///
    /// # Errors
    /// As [`daubechies`](Self::daubechies).
    pub fn haar(shape: Shape, levels: u32) -> Result<Self, Error> {
        Self::daubechies(1, shape, levels)
    }

    /// That of Daubechies with so many vanishing moments, and twice as many taps.
    ///
    /// # Errors
    /// Unless there are 1 to 10 moments, and each side but one of length 1 can be halved at every level.
    pub fn daubechies(moments: usize, shape: Shape, levels: u32) -> Result<Self, Error> {
        require!(
            (1..=MOST_MOMENTS).contains(&moments),
            "a wavelet has 1 to {MOST_MOMENTS} vanishing moments, not {moments}"
        );
        let sides = super::sides(shape)?;
        let halves = |side: usize| side == 1 || side.trailing_zeros() >= levels;
        require!(levels < usize::BITS && halves(sides.0) && halves(sides.1), "{shape} cannot be halved {levels} times");
        let low = filter(moments);
        let high = low.iter().rev().zip([1.0, -1.0].into_iter().cycle()).map(|(tap, sign)| sign * tap).collect();
        Ok(Self { shape, sides, levels, filters: [low, high] })
    }

    /// One level down the columns of the corner of so many rows and columns, or its inverse.
    fn down(&self, image: &mut [f64], (rows, cols): (usize, usize), is_inverse: bool) {
        with_scratch(rows * cols, |new| {
            new.fill(0.0);
            for (half, filter) in self.filters.iter().enumerate() {
                for (i, (k, tap)) in (0..rows / 2).flat_map(|i| filter.iter().enumerate().map(move |tap| (i, tap))) {
                    let (fine, coarse) = ((2 * i + k) % rows, half * rows / 2 + i);
                    let (from, to) = if is_inverse { (coarse, fine) } else { (fine, coarse) };
                    add_scaled(&mut new[to * cols..][..cols], *tap, &image[from * self.sides.1..]);
                }
            }
            image
                .chunks_mut(self.sides.1)
                .zip(new.chunks_exact(cols))
                .for_each(|(row, new)| row[..cols].copy_from_slice(new));
        });
    }

    /// The same along its rows, whose even and odd entries are filtered apart so that the loops run over neighbours.
    fn along(&self, image: &mut [f64], (rows, cols): (usize, usize), is_inverse: bool) {
        let (half, wide) = (cols / 2, cols / 2 + self.filters[0].len() / 2);
        let add =
            |to: &mut [f64], tap: f64, from: &[f64]| to.iter_mut().zip(from).for_each(|(to, from)| *to += tap * from);
        with_scratch(2 * wide, |phases| {
            for row in image.chunks_mut(self.sides.1).take(rows).map(|row| &mut row[..cols]) {
                phases.fill(0.0);
                // A phase is continued around the end of the row.
                let wrapped = || (half..wide).flat_map(|at| [0, wide].map(|phase| (phase + at, phase + at % half)));
                if !is_inverse {
                    let (even, odd) = phases.split_at_mut(wide);
                    let pairs = row.chunks_exact(2).zip(even.iter_mut().zip(odd));
                    pairs.for_each(|(pair, (even, odd))| (*even, *odd) = (pair[0], pair[1]));
                    wrapped().for_each(|(beyond, at)| phases[beyond] = phases[at]);
                    row.fill(0.0);
                }
                vectorised(
                    #[inline(always)]
                    || {
                        for (coarse, filter) in row.chunks_exact_mut(half).zip(&self.filters) {
                            for (k, tap) in filter.iter().enumerate() {
                                let fine = &mut phases[k % 2 * wide + k / 2..];
                                if is_inverse { add(fine, *tap, coarse) } else { add(coarse, *tap, fine) }
                            }
                        }
                    },
                );
                if is_inverse {
                    wrapped().for_each(|(beyond, at)| phases[at] += phases[beyond]);
                    let pairs = row.chunks_exact_mut(2).zip(phases.iter().zip(&phases[wide..]));
                    pairs.for_each(|(pair, (even, odd))| (pair[0], pair[1]) = (*even, *odd));
                }
            }
        });
    }

    fn transform(&self, x: &[f64], out: &mut [f64], is_inverse: bool) {
        out.copy_from_slice(x);
        for level in (0..self.levels).map(|level| if is_inverse { self.levels - 1 - level } else { level }) {
            let corner = ((self.sides.0 >> level).max(1), (self.sides.1 >> level).max(1));
            if corner.0 > 1 {
                self.down(out, corner, is_inverse);
            }
            if corner.1 > 1 {
                self.along(out, corner, is_inverse);
            }
        }
    }
}

/// The filter of least phase: `(1 + z)ᴺ` times a factor for each root `y` of `Σ C(N − 1 + k, k)·yᵏ`, where
/// `4y = 2 − z − 1/z`.
fn filter(moments: usize) -> Vec<f64> {
    let mut binomials = vec![1.0];
    (1..moments).for_each(|k| binomials.push(binomials[k - 1] * (moments - 1 + k) as f64 / k as f64));
    let mut roots: Vec<Complex64> = (1..moments as i32).map(|power| Complex64::new(0.4, 0.9).powi(power)).collect();
    for at in (0..ROOT_STEPS).flat_map(|_| 0..moments - 1) {
        let value = binomials.iter().rfold(Complex64::ZERO, |sum, binomial| sum * roots[at] + binomial);
        let others: Complex64 =
            (0..roots.len()).filter(|other| *other != at).map(|other| roots[at] - roots[other]).product();
        roots[at] -= value / (others * binomials[moments - 1]);
    }
    let inner = |y: &Complex64| {
        let (middle, reach) = (1.0 - 2.0 * y, (4.0 * y * (y - 1.0)).sqrt());
        if (middle + reach).norm() > (middle - reach).norm() { middle + reach } else { middle - reach }.inv()
    };
    let mut taps = vec![Complex64::ONE];
    for zero in roots.iter().map(inner).chain(std::iter::repeat_n(-Complex64::ONE, moments)) {
        taps.push(Complex64::ZERO);
        (1..taps.len()).rev().for_each(|k| taps[k] = taps[k] - zero * taps[k - 1]);
    }
    let total: f64 = taps.iter().map(|tap| tap.re).sum();
    taps.iter().map(|tap| tap.re * std::f64::consts::SQRT_2 / total).collect()
}

super::orthonormal!(Wavelet);
argmin_operator!(Wavelet);
