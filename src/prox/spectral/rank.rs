use argmin::core::Error;

use super::jacobian::{Change, capped};
use super::{Kind, check_cap, matrix_set, rebuild};
use crate::Memory;
use crate::linalg::partial::Subspace;
use crate::prox::outline::{self, Outline};
use crate::prox::{Prox, ProxJacobian, diagonal_of_cube};

/// Enough to come down from the largest float to the smallest.
const PASSES: usize = 64;

/// Matrices of at most a given rank, whose singular values may also be capped.
///
/// The projection keeps the largest singular values, by a partial decomposition that starts from the last call's.
/// Where they tie at the cut, it keeps one of the tied subspaces: the same one for the same input and memory.
///
/// ```
/// use sdcam::prox::{Prox, Rank};
///
/// let mut out = [0.0; 4];
/// Rank::new(1, (2, 2)).prox(&[3.0, 0.0, 0.0, 1.0], 1.0, &mut out)?;
/// assert_eq!(out, [3.0, 0.0, 0.0, 0.0]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rank {
    rank: usize,
    rows: usize,
    cols: usize,
    cap: f64,
}

impl Rank {
    /// With no cap.
    pub fn new(rank: usize, (rows, cols): (usize, usize)) -> Self {
        Self { rank: rank.min(rows).min(cols), rows, cols, cap: f64::INFINITY }
    }

    /// The largest singular value allowed: the paper's `τ`. An infinite cap is none.
    ///
    /// # Errors
    /// Unless `cap` is at least 0.
    pub fn with_cap(self, cap: f64) -> Result<Self, Error> {
        Ok(Self { cap: check_cap(cap)?, ..self })
    }

    fn project(&self, v: &[f64], out: &mut [f64], memory: &mut Memory) -> Result<(), Error> {
        let mut largest = self.truncate(v, out, memory.get::<Subspace>()?)?;
        // The result carries the input's rounding, which can break a cap far below the input. Each pass sheds most of it.
        for _ in 0..PASSES {
            if largest <= 1e3 * self.cap {
                break;
            }
            let rough = out.to_vec();
            largest = self.truncate(&rough, out, &mut Subspace::default())?;
        }
        Ok(())
    }

    /// One projection. It returns the input's largest singular value.
    fn truncate(&self, v: &[f64], out: &mut [f64], subspace: &mut Subspace) -> Result<f64, Error> {
        let kept = subspace.singular(v, self.cols, self.rank, 0.0)?;
        rebuild(v, self.cols, &kept, |_, value| value.min(self.cap), out);
        Ok(kept.values.first().copied().unwrap_or(0.0))
    }

    fn differentiate(&self, v: &[f64], nearest: &[f64], out: &mut ProxJacobian) -> Result<(), Error> {
        let change = |index, value| if index < self.rank { capped(value, self.cap) } else { (0.0, 0.0) };
        let few = Change::of_survivors(v, nearest, self.cols, false)?.filter(|few| few.values.len() == self.rank);
        few.map_or_else(|| Change::of_singular_values(v, self.cols), Ok)?.write(change, false, out);
        Ok(())
    }
}

impl Prox for Rank {
    matrix_set!();

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        Some(Outline::new(outline::Kind::Rank(self.rank, self.cols), len).capped(self.cap))
    }

    fn is_convex(&self) -> Option<bool> {
        Some(self.rank == 0 || self.rank == self.rows.min(self.cols))
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        diagonal_of_cube(2.0 * self.cap, self.rank)
    }

    fn parameters(&self) -> Option<Vec<f64>> {
        Kind::Rank.parameters((self.rows, self.cols), self.rank, self.cap)
    }
}
