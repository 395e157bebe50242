use std::sync::Arc;

use argmin::core::Error;
use rustdct::rustfft::num_complex::Complex64;

use super::plane::{Plane, with_complex};
use crate::error::all_finite;
use crate::operator::{LinearMap, argmin_operator, check_sides, shapes_as_debug};
use crate::{Shape, Variable};

/// A kernel of up to so many entries gives its rows, which Newton steps can then factorise.
const SHORT: usize = 32;

/// What a signal is taken to be beyond its edges.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Boundary {
    /// Zero.
    #[default]
    Zero,
    /// It repeats: `c d | a b c d | a b`.
    Periodic,
    /// Its mirror image, with the edge twice: `b a | a b c d | d c`.
    Reflect,
    /// Its value at the edge: `a a | a b c d | d d`.
    Nearest,
}

impl Boundary {
    /// The entry that stands at this place of a line of `len`.
    fn source(self, place: isize, len: usize) -> Option<usize> {
        let (len, wrapped) = (len as isize, place.rem_euclid(2 * len as isize));
        match self {
            Self::Zero => (0..len).contains(&place).then_some(place),
            Self::Periodic => Some(wrapped % len),
            Self::Reflect => Some(wrapped.min(2 * len - 1 - wrapped)),
            Self::Nearest => Some(place.clamp(0, len - 1)),
        }
        .map(|source| source as usize)
    }
}

/// The convolution of a vector or an image with a kernel, of the signal's own shape: `(Ax)ᵢ = Σₖ kernelₖ·xᵢ₊c₋ₖ`, where
/// `c` is half the kernel's length, rounded down. A vector as the kernel of an image runs along its rows.
///
/// ```
/// use sdcam::{Shape, argmin::core::Operator, operator::{Boundary, Convolution}};
///
/// let blur = Convolution::new(vec![1.0, 2.0, 1.0], Shape::Vector(3), Boundary::Zero)?;
/// assert!((blur.apply(&vec![0.0, 0.0, 1.0])?[1] - 1.0).abs() < 1e-12);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone)]
pub struct Convolution {
    shape: Shape,
    /// The rows and the columns of the signal and of the kernel.
    sides: [(usize, usize); 2],
    kernel: Arc<[f64]>,
    /// The row and the column of the signal at each of those of the signal with its margins.
    sources: Arc<[Vec<Option<usize>>; 2]>,
    /// A plane that holds that, and the kernel's spectrum there over the plane's size.
    plane: Plane,
    spectrum: Arc<[Complex64]>,
}

/// The least length from `len` on that has no prime factor above 3.
fn smooth(len: usize) -> usize {
    let powers = std::iter::successors(Some(1), |power| (*power < len).then(|| 3 * power));
    powers.map(|power| power * len.div_ceil(power).next_power_of_two()).min().unwrap_or(len)
}

impl Convolution {
    /// # Errors
    /// If the kernel or the shape has no entries, or the kernel is not finite.
    pub fn new(kernel: impl Variable, shape: Shape, boundary: Boundary) -> Result<Self, Error> {
        let sides @ [(rows, cols), (height, width)] = [super::sides(shape)?, super::sides(kernel.extent())?];
        let kernel = kernel.into_entries();
        all_finite("a kernel", &kernel)?;
        let sources = [(rows, height), (cols, width)].map(|(len, taps)| {
            (0..len + taps - 1)
                .map(|at| boundary.source((at + taps / 2 + 1) as isize - taps as isize, len))
                .collect::<Vec<_>>()
        });
        let plane = Plane::new((smooth(sources[0].len()), smooth(sources[1].len())));
        let [mut padded, mut spectrum] = [(); 2].map(|()| vec![Complex64::ZERO; plane.len()]);
        for (at, entry) in kernel.iter().enumerate() {
            padded[at / width * plane.cols + at % width].re = entry / plane.len() as f64;
        }
        plane.forward(&mut padded, &mut spectrum);
        Ok(Self { shape, sides, kernel: kernel.into(), sources: Arc::new(sources), plane, spectrum: spectrum.into() })
    }

    /// Each place of the plane that the signal with its margins has, and the entry of the signal there.
    fn inputs(&self) -> impl Iterator<Item = (usize, usize)> {
        let known =
            |axis: usize| self.sources[axis].iter().enumerate().filter_map(|(at, source)| Some((at, (*source)?)));
        known(0).flat_map(move |(i, row)| {
            known(1).map(move |(j, col)| (i * self.plane.cols + j, row * self.sides[0].1 + col))
        })
    }

    /// The same for the result, which lies where the kernel does not wrap around.
    fn outputs(&self) -> impl Iterator<Item = (usize, usize)> {
        let [(rows, cols), (height, width)] = self.sides;
        (0..rows).flat_map(move |i| {
            (0..cols).map(move |j| ((i + height - 1) * self.plane.cols + j + width - 1, i * cols + j))
        })
    }

    fn filter(
        &self,
        (x, from): (&[f64], impl Iterator<Item = (usize, usize)>),
        (out, to): (&mut [f64], impl Iterator<Item = (usize, usize)>),
        turn: fn(&Complex64) -> Complex64,
    ) {
        with_complex(2 * self.plane.len(), |both| {
            let (signal, spectrum) = both.split_at_mut(self.plane.len());
            signal.fill(Complex64::ZERO);
            from.for_each(|(place, at)| signal[place].re = x[at]);
            self.plane.forward(signal, spectrum);
            spectrum.iter_mut().zip(&*self.spectrum).for_each(|(entry, kernel)| *entry *= turn(kernel));
            self.plane.back(spectrum, signal);
            out.fill(0.0);
            to.for_each(|(place, at)| out[at] += signal[place].re);
        });
    }
}

impl LinearMap for Convolution {
    fn input_shape(&self) -> Shape {
        self.shape
    }

    fn output_shape(&self) -> Shape {
        self.shape
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out).map(|()| self.filter((x, self.inputs()), (out, self.outputs()), |entry| *entry))
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y).map(|()| self.filter((y, self.outputs()), (out, self.inputs()), Complex64::conj))
    }

    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        let [(rows, cols), (height, width)] = self.sides;
        let term = |(at, entry): (usize, &f64)| {
            let row = self.sources[0][index / cols + height - 1 - at / width]?;
            Some((row * cols + self.sources[1][index % cols + width - 1 - at % width]?, *entry))
        };
        let terms = || self.kernel.iter().enumerate().filter_map(term).collect();
        (index < rows * cols && self.kernel.len() <= SHORT)
            .then(|| crate::operator::algebra::add_merged(terms(), entries))
            .is_some()
    }

    fn is_fast(&self) -> bool {
        true
    }
}

argmin_operator!(Convolution);
shapes_as_debug!(Convolution);
