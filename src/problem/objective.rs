//! A problem with its types erased and its calls counted.

use std::cell::Cell;

use argmin::core::Error;

use super::domain::{Domain, VANISHING_STEP};
use super::{Blocks, Term};
use crate::deadline::Stopped;
use crate::error::require;
use crate::linalg::vector::{add_scaled, sized};
use crate::loss::{Loss, Rowwise, Zero};
use crate::operator::LinearMap;
use crate::prox::{Outline, Prox};
use crate::{Memory, Shape};

/// How often the loss and the proxes were called.
#[derive(Debug, Default)]
pub(crate) struct Counts {
    pub(crate) cost: Cell<u64>,
    pub(crate) gradient: Cell<u64>,
    pub(crate) prox: Cell<u64>,
}

/// Counts a call that is about to be made, unless the run should stop.
fn count(calls: &Cell<u64>) -> Result<(), Error> {
    crate::deadline::check().map(|()| calls.set(calls.get() + 1))
}

/// What the solvers and refinements work on. As a [`Loss`] it is `f`, counted.
pub(crate) struct Objective<'a> {
    loss: &'a dyn Loss,
    pub(crate) blocks: &'a Blocks,
    pub(crate) shape: Shape,
    /// The relative rounding error of the loss's arithmetic.
    pub(crate) precision: f64,
    pub(crate) counts: &'a Counts,
    /// What stands in for each smoothable block, in the view of the constraints alone.
    domains: &'a [Domain<'a>],
}

/// A function that can be smoothed: a term, or `P0`.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    pub(crate) prox: &'a dyn Prox,
    /// `None` for the identity.
    pub(crate) map: Option<&'a dyn LinearMap>,
    pub(crate) len: usize,
}

impl<'a> Block<'a> {
    /// Whether its prox declares itself one.
    pub(crate) fn is_nonconvex_set(&self) -> bool {
        self.prox.is_set() && self.prox.is_convex() == Some(false)
    }

    /// What its prox declares, if that fits.
    pub(crate) fn outline(&self) -> Option<Outline<'a>> {
        self.outline_but_for_cap().filter(|outline| !outline.is_capped)
    }

    /// The same, where it may leave out a cap.
    pub(crate) fn outline_but_for_cap(&self) -> Option<Outline<'a>> {
        let outline = self.prox.outline(self.len)?;
        let covers = outline.pieces.last()?.range.end == self.len;
        (covers && outline.pieces.iter().all(|piece| piece.is_sound())).then_some(outline)
    }

    /// The entry of the variable that each row is, if the map only picks entries.
    pub(crate) fn picks(&self) -> Option<Vec<usize>> {
        let Some(map) = self.map else { return Some((0..self.len).collect()) };
        let (mut row, len) = (Vec::new(), map.input_shape().size());
        let pick = |index: usize| {
            row.clear();
            (map.row(index, &mut row) && row.len() == 1 && row[0].1 == 1.0 && row[0].0 < len).then(|| row[0].0)
        };
        (0..self.len).map(pick).collect()
    }

    /// Overwrites `out` with `Ax`.
    pub(crate) fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        match self.map {
            Some(map) => map.apply_into(x, out)?,
            None => out.copy_from_slice(x),
        }
        Ok(())
    }

    /// Adds `factor · Aᵀy` to `out`.
    pub(crate) fn add_adjoint(
        &self,
        out: &mut [f64],
        factor: f64,
        y: &[f64],
        spare: &mut Vec<f64>,
    ) -> Result<(), Error> {
        if let Some(map) = self.map {
            map.adjoint_into(y, sized(spare, out.len()))?;
        }
        add_scaled(out, factor, if self.map.is_some() { spare } else { y });
        Ok(())
    }
}

impl<'a> Objective<'a> {
    pub(super) fn new(
        loss: &'a dyn Loss,
        blocks: &'a Blocks,
        shape: Shape,
        precision: f64,
        counts: &'a Counts,
    ) -> Self {
        Self { loss, blocks, shape, precision, counts, domains: &[] }
    }

    /// Runs `job` on the problem with no loss, and with each [smoothable](Self::smoothable) block cut down to its domain.
    pub(crate) fn constraints_alone<R>(&self, job: impl FnOnce(&Objective<'_>) -> R) -> R {
        let domains: Vec<Domain<'_>> = self.smoothable().map(|block| Domain(block.prox)).collect();
        job(&Objective { loss: &Zero::<Vec<f64>>::new(), domains: &domains, precision: f64::EPSILON, ..*self })
    }

    /// `f`, with none of its calls counted.
    pub(crate) fn bare_loss(&self) -> &'a dyn Loss {
        self.loss
    }

    /// Another problem, whose calls count as this one's.
    pub(crate) fn replaced(&self, loss: &'a dyn Loss, blocks: &'a Blocks, shape: Shape) -> Self {
        Self { loss, blocks, shape, ..*self }
    }

    /// Runs `job` on the same problem, with none of its calls counted.
    pub(crate) fn uncounted<R>(&self, job: impl FnOnce(&Objective<'_>) -> R) -> R {
        job(&Objective { counts: &Counts::default(), ..*self })
    }

    /// Checks that every part fits the variable.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let shape = self.shape;
        require!(shape.size() > 0, "the start has no entries");
        if let Some(wanted) = self.loss.shape() {
            require!(wanted.fits(shape), "the loss takes {wanted}, but the variable is {shape}");
        }
        if let Some((target, weights)) = self.loss.as_distance() {
            let fits = target.len() == shape.size() && weights.is_none_or(|weights| weights.len() == target.len());
            require!(fits, "the loss's target or weights do not fit the variable, which is {shape}");
        }
        self.blocks.check(shape)
    }

    pub(crate) fn terms(&self) -> &'a [Term] {
        &self.blocks.terms
    }

    /// `P0`.
    pub(crate) fn kept(&self) -> Option<&'a dyn Prox> {
        self.blocks.prox.as_deref()
    }

    /// The terms, and last `P0`. A run smooths `P0` only while it has a [`Smoothing`](super::Smoothing) for it.
    pub(crate) fn smoothable(&self) -> impl Iterator<Item = Block<'a>> + Clone + use<'a> {
        let block = |term: &'a Term| Block {
            prox: term.prox.as_ref(),
            map: (!term.is_identity).then_some(term.map.as_ref()),
            len: term.len,
        };
        let (len, domains) = (self.shape.size(), self.domains);
        let blocks = self.terms().iter().map(block).chain(self.kept().map(|prox| Block { prox, map: None, len }));
        blocks.enumerate().map(move |(index, block)| domains.get(index).map_or(block, |prox| Block { prox, ..block }))
    }

    /// Counts a call of a prox that is about to be made, unless the run should stop.
    pub(crate) fn count_prox(&self) -> Result<(), Error> {
        count(&self.counts.prox)
    }

    /// Counts a call of the loss that is about to be made on its rows, unless the run should stop.
    pub(crate) fn count_cost(&self) -> Result<(), Error> {
        count(&self.counts.cost)
    }

    /// Counts calls of a prox that were made on other threads.
    pub(crate) fn count_proxes(&self, calls: u64) {
        self.counts.prox.set(self.counts.prox.get() + calls);
    }

    /// A counted call of `prox`.
    pub(crate) fn call(
        &self,
        prox: &dyn Prox,
        v: &[f64],
        step: f64,
        out: &mut [f64],
        memory: &mut Memory,
    ) -> Result<f64, Error> {
        self.count_prox()?;
        prox.prox_warm(v, step, out, memory)
    }

    /// The prox of `P0`, and its value there.
    pub(crate) fn kept_prox(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        let Some(prox) = self.kept() else {
            out.copy_from_slice(v);
            return Ok(0.0);
        };
        self.call(prox, v, step, out, memory)
    }

    /// The nearest point to `x` in the domain of `P0`.
    pub(crate) fn inside(&self, x: &[f64]) -> Result<Vec<f64>, Error> {
        let mut nearest = x.to_vec();
        self.kept_prox(x, VANISHING_STEP, &mut nearest, &mut Memory::default()).map(|_| nearest)
    }

    /// The result of `call` at a point where the loss may not be defined, or `None` if it is not. That is so when the call
    /// fails twice while the loss answers at the point `known` in between. Any other error is a failure of the run.
    pub(crate) fn if_defined<R>(
        &self,
        known: &[f64],
        mut call: impl FnMut() -> Result<R, Error>,
    ) -> Result<Option<R>, Error> {
        match call() {
            Ok(result) => Ok(Some(result)),
            Err(why) if why.is::<Stopped>() || self.loss.value(known).is_err() || call().is_ok() => Err(why),
            Err(_) => Ok(None),
        }
    }

    /// The objective by its formula: infinite where a constraint is broken.
    pub(crate) fn literal(&self, x: &[f64]) -> Result<f64, Error> {
        let mut total = self.value(x)? + self.kept().map_or(Ok(0.0), |prox| prox.value(x))?;
        for term in self.terms() {
            let mut image = vec![0.0; term.len];
            term.map.apply_into(x, &mut image)?;
            total += term.prox.value(&image)?;
        }
        Ok(total)
    }
}

impl Loss for Objective<'_> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        count(&self.counts.cost)?;
        self.loss.value(x)
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        count(&self.counts.gradient)?;
        self.loss.gradient_into(x, out)
    }

    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        count(&self.counts.cost)?;
        count(&self.counts.gradient)?;
        self.loss.value_and_gradient(x, out)
    }

    fn shape(&self) -> Option<Shape> {
        Some(self.shape)
    }

    fn lipschitz(&self) -> Option<f64> {
        self.loss.lipschitz()
    }

    fn as_distance(&self) -> Option<(&[f64], Option<&[f64]>)> {
        self.loss.as_distance()
    }

    fn is_convex(&self) -> bool {
        self.loss.is_convex()
    }

    fn is_quadratic(&self) -> Option<bool> {
        self.loss.is_quadratic()
    }

    fn floor(&self) -> Option<f64> {
        self.loss.floor()
    }

    fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        crate::deadline::check()?;
        self.loss.hessian_product(x, direction, out)
    }

    fn sparse_hessian(&self, x: &[f64], entries: &mut Vec<(usize, usize, f64)>) -> Result<bool, Error> {
        self.loss.sparse_hessian(x, entries)
    }

    fn dense_hessian(&self) -> Option<std::sync::Arc<ndarray::Array2<f64>>> {
        self.loss.dense_hessian()
    }

    fn factored_hessian(&self, x: &[f64], weights: &mut Vec<f64>) -> Result<Option<&dyn LinearMap>, Error> {
        self.loss.factored_hessian(x, weights)
    }

    fn as_rowwise(&self) -> Option<&dyn Rowwise> {
        self.loss.as_rowwise()
    }
}
