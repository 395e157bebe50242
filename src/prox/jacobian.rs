use std::fmt;
use std::ops::Range;

use argmin::core::Error;

use crate::error::{has_len, require};
use crate::linalg::rows::{Rows, add_row, row_dot};
use crate::linalg::vector::{sized, update};

type Product = Box<dyn Fn(&[f64], &mut [f64]) + Send + Sync>;

/// The Jacobian `J` of a prox at one point, which [`Prox::jacobian`](super::Prox::jacobian) fills in.
///
/// It is a diagonal plus terms `c·v vᵀ`, which a Newton step can factorise, or else is known by its products.
///
/// ```
/// use sdcam::prox::{Prox, ProxJacobian, Simplex};
///
/// let (mut jacobian, mut change) = (ProxJacobian::new(3), [0.0; 3]);
/// Simplex::new(1.0)?.jacobian(&[1.0, 1.0, -1.0], &[0.5, 0.5, 0.0], 1.0, &mut jacobian)?;
/// jacobian.apply(&[1.0, 0.0, 7.0], &mut change)?;
/// assert_eq!(change, [0.5, -0.5, 0.0]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Default)]
pub struct ProxJacobian {
    diagonal: Vec<f64>,
    coefficients: Vec<f64>,
    vectors: Rows,
    products: Vec<(Range<usize>, Product)>,
    /// For each entry, the first entry of the group that is held or freed with it. Empty if each is alone.
    leaders: Vec<usize>,
    /// The entries of the prox that is writing, which may be one block of several.
    window: Range<usize>,
}

impl ProxJacobian {
    /// Zero, on `len` entries.
    pub fn new(len: usize) -> Self {
        let mut zero = Self::default();
        zero.reset(len);
        zero
    }

    pub(crate) fn reset(&mut self, len: usize) {
        sized(&mut self.diagonal, len).fill(0.0);
        self.coefficients.clear();
        self.vectors.clear();
        self.products.clear();
        self.leaders.clear();
        self.window = 0..len;
    }

    /// The diagonal, which starts as zeros: 0 for an entry that stays put as the point moves, 1 for one that follows it.
    pub fn diagonal(&mut self) -> &mut [f64] {
        &mut self.diagonal[self.window.clone()]
    }

    /// Adds `coefficient · v vᵀ`, for the `v` with these `(index, value)` entries, each index once. Giving the same
    /// indices at every point, if need be with a coefficient of zero, saves the solver a new sparse analysis.
    ///
    /// # Errors
    /// If an index is not that of an entry.
    pub fn add_outer(&mut self, coefficient: f64, v: impl IntoIterator<Item = (usize, f64)>) -> Result<(), Error> {
        let (window, mut outside) = (&self.window, None);
        let inside =
            v.into_iter().filter(|entry| entry.0 < window.len() || outside.replace(entry.0).is_some_and(|_| false));
        self.vectors.push(inside.map(|(index, value)| (window.start + index, value)));
        self.coefficients.push(coefficient);
        require!(outside.is_none(), "a Jacobian on {} entries has no entry {}", window.len(), outside.unwrap_or(0));
        Ok(())
    }

    /// Gives `J` by `product(direction, out)`, which overwrites `out` with `J·direction`. The diagonal and the outer
    /// products then only precondition, and the mean of the true diagonal will do for them.
    pub fn set_product(&mut self, product: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static) {
        self.products.push((self.window.clone(), Box::new(product)));
    }

    /// Overwrites `out` with `J·direction`.
    ///
    /// # Errors
    /// Unless both have the Jacobian's length.
    pub fn apply(&self, direction: &[f64], out: &mut [f64]) -> Result<(), Error> {
        has_len("the direction", direction, self.diagonal.len())?;
        has_len("the product", out, direction.len())?;
        self.apply_explicit(direction, out);
        self.products.iter().for_each(|(at, product)| product(&direction[at.clone()], &mut out[at.clone()]));
        Ok(())
    }

    /// The product with the diagonal and the outer products alone.
    pub(crate) fn apply_explicit(&self, direction: &[f64], out: &mut [f64]) {
        update(out, [&self.diagonal, direction], |_, [j, d]| j * d);
        self.outers().for_each(|(coefficient, v)| add_row(out, coefficient * row_dot(v, direction), v));
    }

    /// Makes these entries stay put, with any group that they are in.
    pub(crate) fn hold(&mut self, entries: impl ExactSizeIterator<Item = usize>) {
        if entries.len() > 0 {
            entries.for_each(|entry| self.diagonal[entry] = 0.0);
            for (coefficient, v) in self.coefficients.iter_mut().zip(self.vectors.iter()) {
                *coefficient *= f64::from(v.iter().any(|entry| self.diagonal[entry.0] != 0.0));
            }
        }
    }

    pub(crate) fn entries(&self) -> &[f64] {
        &self.diagonal
    }

    pub(crate) fn outers(&self) -> impl Iterator<Item = (f64, &[(usize, f64)])> {
        self.coefficients.iter().copied().zip(self.vectors.iter())
    }

    pub(crate) fn is_explicit(&self) -> bool {
        self.products.is_empty()
    }

    /// Says that these entries, in rising order, are held or freed together.
    pub(crate) fn join(&mut self, group: &[usize]) {
        self.leaders.extend(self.leaders.len()..self.diagonal.len());
        group.iter().for_each(|entry| self.leaders[self.window.start + entry] = self.window.start + group[0]);
    }

    /// The first entry of the group of this one.
    pub(crate) fn leader(&self, entry: usize) -> usize {
        self.leaders.get(entry).copied().unwrap_or(entry)
    }

    /// Lets the prox of one block write its part.
    pub(super) fn within<R>(&mut self, block: &Range<usize>, write: impl FnOnce(&mut Self) -> R) -> R {
        let start = self.window.start;
        let whole = std::mem::replace(&mut self.window, start + block.start..start + block.end);
        let result = write(self);
        self.window = whole;
        result
    }

    /// Checks the arguments of [`Prox::jacobian`](super::Prox::jacobian).
    pub(super) fn check(&self, prox: &(impl super::Prox + ?Sized), v: &[f64], nearest: &[f64]) -> Result<(), Error> {
        has_len("the point of a Jacobian", v, self.window.len())?;
        has_len("the prox's output", nearest, v.len())?;
        super::check_point(prox, v)
    }

    /// The Jacobian of a prox that rescales the `entries` of `v` from a norm of `length` by the factor `share`, the new
    /// norm having the derivative `slope` in the old.
    pub(super) fn rescale(
        &mut self,
        entries: impl Iterator<Item = (usize, f64)> + Clone,
        length: f64,
        (share, slope): (f64, f64),
    ) -> Result<(), Error> {
        let (share, unit) = (share.min(1.0), if length.is_normal() { 1.0 / length } else { 0.0 });
        entries.clone().for_each(|(index, _)| self.diagonal()[index] = share);
        self.add_outer(slope - share, entries.map(|(index, value)| (index, value * unit)))
    }

    /// The Jacobian of a prox that gives these entries, each times its sign, their common mean less a constant.
    pub(super) fn pool(&mut self, entries: impl Iterator<Item = (usize, f64)> + Clone) -> Result<(), Error> {
        match entries.clone().count() {
            0 => Ok(()),
            1 => {
                entries.for_each(|(index, _)| self.diagonal()[index] = 1.0);
                Ok(())
            }
            count => self.add_outer(1.0 / count as f64, entries),
        }
    }

    /// The Jacobian of a prox that keeps runs of equal neighbours at their means.
    pub(super) fn pool_runs(&mut self, nearest: &[f64]) -> Result<(), Error> {
        let mut start = 0;
        nearest.chunk_by(|a, b| a == b).try_for_each(|run| {
            start += run.len();
            self.pool((start - run.len()..start).map(|index| (index, 1.0)))
        })
    }

    /// The Jacobian of the projection on a face of an l1 ball: the signed sum of the nonzeros of `nearest` is fixed.
    pub(super) fn face(&mut self, nearest: &[f64]) -> Result<(), Error> {
        update(self.diagonal(), [nearest], |_, [u]| f64::from(u != 0.0));
        let signs = nearest.iter().enumerate().filter(|(_, u)| **u != 0.0).map(|(index, u)| (index, u.signum()));
        self.add_outer(-1.0 / signs.clone().count().max(1) as f64, signs)
    }
}

impl fmt::Debug for ProxJacobian {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("ProxJacobian");
        fields.field("len", &self.diagonal.len()).field("outers", &self.coefficients.len()).finish_non_exhaustive()
    }
}
