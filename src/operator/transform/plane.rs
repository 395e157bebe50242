//! The discrete Fourier transform in two dimensions.

use std::sync::Arc;

use rustdct::rustfft::num_complex::Complex64;
use rustdct::rustfft::{Fft, FftDirection, FftPlanner};

use crate::linalg::dense::transpose_into;
use crate::linalg::scratch::with_scratch;

/// It has no factor either way. Its spectrum is transposed, which spares a product with it two passes.
#[derive(Clone)]
pub(super) struct Plane {
    pub(super) rows: usize,
    pub(super) cols: usize,
    /// Along the rows and down the columns: forward, and back.
    plans: [[Arc<dyn Fft<f64>>; 2]; 2],
}

/// Lends `work` so many complex numbers, which are unspecified.
pub(super) fn with_complex<R>(len: usize, work: impl FnOnce(&mut [Complex64]) -> R) -> R {
    with_scratch(2 * len, |buffer| work(bytemuck::cast_slice_mut(buffer)))
}

impl Plane {
    pub(super) fn new((rows, cols): (usize, usize)) -> Self {
        let mut planner = FftPlanner::new();
        let plans = [FftDirection::Forward, FftDirection::Inverse]
            .map(|way| [cols, rows].map(|len| planner.plan_fft(len, way)));
        Self { rows, cols, plans }
    }

    pub(super) fn len(&self) -> usize {
        self.rows * self.cols
    }

    /// Writes the transposed spectrum of `signal`, which it spoils.
    pub(super) fn forward(&self, signal: &mut [Complex64], spectrum: &mut [Complex64]) {
        pass(&self.plans[0][0], signal, &self.plans[0][1], spectrum);
    }

    /// The way back, which spoils `spectrum`.
    pub(super) fn back(&self, spectrum: &mut [Complex64], signal: &mut [Complex64]) {
        pass(&self.plans[1][1], spectrum, &self.plans[1][0], signal);
    }
}

fn pass(first: &Arc<dyn Fft<f64>>, from: &mut [Complex64], second: &Arc<dyn Fft<f64>>, to: &mut [Complex64]) {
    with_complex(first.get_inplace_scratch_len().max(second.get_inplace_scratch_len()), |scratch| {
        first.process_with_scratch(from, scratch);
        transpose_into(from, first.len(), to);
        second.process_with_scratch(to, scratch);
    });
}
