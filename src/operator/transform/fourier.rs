use std::sync::Arc;

use argmin::core::Error;
use rustdct::rustfft::num_complex::Complex64;

use super::plane::{Plane, with_complex};
use crate::Shape;
use crate::error::require;
use crate::operator::{LinearMap, argmin_operator, check_sides, shapes_as_debug};

/// The unitary discrete Fourier transform, at all frequencies or at those of a mask.
///
/// Complex numbers lie in a matrix of two columns, the real and the imaginary parts. Frequency zero comes first.
///
/// ```
/// use sdcam::{Shape, argmin::core::Operator, operator::Fourier};
///
/// let lowest = Fourier::of_real(Shape::Vector(4))?.with_mask([true, true, false, false])?;
/// assert_eq!(lowest.apply(&vec![1.0, 1.0, 1.0, -1.0])?, [1.0, 0.0, 0.0, -1.0]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone)]
pub struct Fourier {
    plane: Plane,
    /// That of a real signal.
    real: Option<Shape>,
    /// Where each frequency that is kept lies in the plane's spectrum.
    places: Arc<[usize]>,
}

impl Fourier {
    /// Of a complex vector or image of this shape.
    ///
    /// # Errors
    /// If the shape has no entries.
    pub fn new(shape: Shape) -> Result<Self, Error> {
        let plane = Plane::new(super::sides(shape)?);
        Self { plane, real: None, places: Arc::default() }.with_mask(std::iter::repeat_n(true, shape.size()))
    }

    /// Of a real one.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn of_real(shape: Shape) -> Result<Self, Error> {
        Ok(Self { real: Some(shape), ..Self::new(shape)? })
    }

    /// Keeps the frequencies that are marked, in their order row by row.
    ///
    /// # Errors
    /// Unless there is a mark for each.
    pub fn with_mask(self, mask: impl IntoIterator<Item = bool>) -> Result<Self, Error> {
        let (Plane { rows, cols, .. }, mask) =
            (&self.plane, Vec::from_iter(mask.into_iter().take(self.plane.len() + 1)));
        require!(mask.len() == rows * cols, "a mask needs one mark for each of the {} frequencies", rows * cols);
        let places = (0..mask.len()).filter(|at| mask[*at]).map(|at| at % cols * rows + at / cols).collect();
        Ok(Self { places, ..self })
    }

    /// Lends `work` a signal and a spectrum, and the factor that makes the transform unitary.
    fn with_planes(&self, work: impl FnOnce(&mut [Complex64], &mut [Complex64], f64)) {
        let len = self.plane.len();
        with_complex(2 * len, |both| {
            let (signal, spectrum) = both.split_at_mut(len);
            work(signal, spectrum, (len as f64).sqrt().recip());
        });
    }
}

impl LinearMap for Fourier {
    fn input_shape(&self) -> Shape {
        self.real.unwrap_or(Shape::Matrix(self.plane.len(), 2))
    }

    fn output_shape(&self) -> Shape {
        Shape::Matrix(self.places.len(), 2)
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        self.with_planes(|signal, spectrum, factor| {
            match self.real {
                Some(_) => signal.iter_mut().zip(x).for_each(|(signal, x)| *signal = x.into()),
                None => signal.copy_from_slice(bytemuck::cast_slice(x)),
            }
            self.plane.forward(signal, spectrum);
            let out: &mut [Complex64] = bytemuck::cast_slice_mut(out);
            out.iter_mut().zip(&*self.places).for_each(|(out, at)| *out = spectrum[*at] * factor);
        });
        Ok(())
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        self.with_planes(|signal, spectrum, factor| {
            spectrum.fill(Complex64::ZERO);
            let y: &[Complex64] = bytemuck::cast_slice(y);
            y.iter().zip(&*self.places).for_each(|(y, at)| spectrum[*at] = y * factor);
            match self.real {
                Some(_) => {
                    self.plane.back(spectrum, signal);
                    out.iter_mut().zip(signal).for_each(|(out, signal)| *out = signal.re);
                }
                None => self.plane.back(spectrum, bytemuck::cast_slice_mut(out)),
            }
        });
        Ok(())
    }

    fn norm_bound(&self) -> Option<f64> {
        Some(1.0)
    }

    fn is_fast(&self) -> bool {
        true
    }
}

argmin_operator!(Fourier);
shapes_as_debug!(Fourier);
