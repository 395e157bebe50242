//! The normal equations of one line of a factor, given the other factor.

use std::array::from_fn;

use argmin::core::Error;
use rayon::prelude::*;

use super::dense::{View, add_product, product};
use super::small::Cholesky;
use super::vector::{sized, vectorised};
use crate::deadline::Deadline;

/// The numbers in one register. Rows are padded to whole registers.
const LANES: usize = 4;

/// The cells that are gathered for one product, few enough to stay in the first cache.
const GATHERED: usize = 192;

/// A normal matrix that rounding leaves indefinite has its diagonal raised by this fraction, and then by its square root.
const JITTER: f64 = 1e-12;

/// The lines that a thread takes at once, and after which it asks whether to stop.
const LINES: usize = 64;

/// Multiplications in a pass below which a second thread costs more than it saves.
const THREAD_WORTH: usize = 3_000_000;

/// For each line of one side: its coordinates, a 1 if there are offsets, and what it adds to a cell's residual by itself.
pub(crate) struct Regressors {
    table: Vec<f64>,
    /// The number of unknowns, and the padded length of a row.
    width: usize,
    stride: usize,
}

impl Regressors {
    /// From a factor with `width` numbers to a line. If there is a `mean`, the last of them is the line's offset.
    pub(crate) fn new(factor: &[f64], width: usize, mean: Option<f64>) -> Self {
        let stride = (width + 1).next_multiple_of(LANES);
        let mut table = vec![0.0; factor.len() / width * stride];
        for (line, row) in factor.chunks_exact(width).zip(table.chunks_exact_mut(stride)) {
            row[..width].copy_from_slice(line);
            if let Some(mean) = mean {
                (row[width - 1], row[width]) = (1.0, -mean - line[width - 1]);
            }
        }
        Self { table, width, stride }
    }

    /// Copies the rows at `places`, and turns the last entry of each into its cell's residual. `REGISTERS` is a row's
    /// length, for loops that unroll, or 0 for any.
    fn gather<const REGISTERS: usize>(&self, (places, values): (&[u32], &[f64]), own: &[f64], out: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                let stride = if REGISTERS == 0 { self.stride } else { REGISTERS * LANES };
                for ((row, place), value) in out.chunks_exact_mut(stride).zip(places).zip(values) {
                    let source = &self.table[*place as usize * stride..][..stride];
                    let mut residual = value + source[self.width];
                    if !own.is_empty() {
                        let mut sums = [0.0; LANES];
                        for (a, b) in source.chunks_exact(LANES).zip(own[..stride].chunks_exact(LANES)) {
                            sums = from_fn(|k| sums[k] + a[k] * b[k]);
                        }
                        residual -= (sums[0] + sums[2]) + (sums[1] + sums[3]);
                    }
                    row.copy_from_slice(source);
                    row[self.width] = residual;
                }
            },
        );
    }
}

/// The Gram matrix of a line's regressors and its residuals. It keeps its storage from one line to the next.
#[derive(Default)]
pub(crate) struct Normal {
    gathered: Vec<f64>,
    own: Vec<f64>,
    gram: Vec<f64>,
    stride: usize,
}

impl Normal {
    /// Forms it for a line's cells under its coefficients `own`, or zeros if that is empty. It returns the last row: the
    /// residuals' products with each regressor, and with themselves.
    pub(crate) fn form(&mut self, other: &Regressors, (places, values): (&[u32], &[f64]), own: &[f64]) -> &[f64] {
        let Regressors { width, stride, .. } = *other;
        self.own.clear();
        self.own.extend_from_slice(own);
        self.own.resize(if own.is_empty() { 0 } else { stride }, 0.0);
        self.stride = stride;
        let gram = sized(&mut self.gram, stride * stride);
        if places.is_empty() {
            gram.fill(0.0);
        }
        let gather = match stride / LANES {
            1 => Regressors::gather::<1>,
            2 => Regressors::gather::<2>,
            3 => Regressors::gather::<3>,
            4 => Regressors::gather::<4>,
            _ => Regressors::gather::<0>,
        };
        for (part, cells) in places.chunks(GATHERED).zip(values.chunks(GATHERED)).enumerate() {
            let gathered = &mut sized(&mut self.gathered, GATHERED * stride)[..cells.0.len() * stride];
            gather(other, cells, &self.own, gathered);
            let rows = View::new(gathered, stride);
            if part == 0 { product(gram, rows.t(), rows) } else { add_product(gram, 1.0, rows.t(), rows) }
        }
        &gram[width * stride..][..=width]
    }

    /// Factorises `scale` times the regressors' block plus a positive diagonal.
    pub(crate) fn factorise(&self, scale: f64, diagonal: &[f64], factor: &mut Cholesky) -> Result<(), Error> {
        let succeeds = |jitter: f64| {
            let entry = |i: usize, j: usize| match scale * self.gram[i * self.stride + j] {
                own if i == j => (own + diagonal[i]) * (1.0 + jitter),
                other => other,
            };
            factor.factorise(diagonal.len(), entry).is_ok()
        };
        let found = [0.0, JITTER, JITTER.sqrt()].into_iter().any(succeeds);
        if found { Ok(()) } else { Err(Error::msg("the factors are not finite")) }
    }
}

/// Runs `job` on each line's number and its `width` entries of `out`, and collects the results in order. The lines have
/// so many `cells` in all.
pub(crate) fn each_line<T: Send>(
    (out, width): (&mut [f64], usize),
    cells: usize,
    job: impl Fn(&mut Normal, &mut Cholesky, usize, &mut [f64]) -> Result<T, Error> + Sync,
) -> Result<Vec<T>, Error> {
    let deadline = Deadline::current();
    let part = |(part, out): (usize, &mut [f64])| {
        deadline.check()?;
        let (mut normal, mut factor) = Default::default();
        let lines = out.chunks_exact_mut(width).zip(part * LINES..);
        lines.map(|(out, line)| job(&mut normal, &mut factor, line, out)).collect::<Result<Vec<T>, Error>>()
    };
    let parts: Result<Vec<Vec<T>>, Error> = if cells * (width + 1) * (width + 1) < THREAD_WORTH {
        out.chunks_mut(LINES * width).enumerate().map(part).collect()
    } else {
        out.par_chunks_mut(LINES * width).enumerate().map(part).collect()
    };
    Ok(parts?.into_iter().flatten().collect())
}
