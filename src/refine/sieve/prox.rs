//! A prox on some of its entries, with the others at zero.

use std::sync::Arc;

use argmin::core::Error;

use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{largest_magnitude, sum};
use crate::prox::{Prox, ProxJacobian};

#[derive(Debug, thiserror::Error)]
#[error("the prox does not keep the entries outside a working set at zero")]
pub(super) struct Leak;

/// It calls the whole prox, with arguments outside the set that the prox takes to zero. The result is then the least on the
/// set too, and each call checks that it is so.
pub(super) struct RestrictedProx {
    whole: Arc<dyn Prox>,
    chosen: Vec<usize>,
    len: usize,
    /// The sum of the point nearest to zero. If there is one, as in a simplex, only a low argument is taken to zero.
    total: f64,
}

impl RestrictedProx {
    pub(super) fn new(whole: Arc<dyn Prox>, chosen: &[usize], len: usize) -> Result<Self, Error> {
        let mut nearest = vec![0.0; len];
        whole.prox(&vec![0.0; len], 1.0, &mut nearest)?;
        Ok(Self { whole, chosen: chosen.to_vec(), len, total: sum([&nearest], |[entry]| entry.abs()) })
    }

    /// Lends `job` a whole vector with these entries on the set, and `rest` outside it.
    fn embedded<R>(&self, part: &[f64], rest: f64, job: impl FnOnce(&[f64]) -> R) -> R {
        with_scratch(self.len, |whole| {
            whole.fill(rest);
            self.chosen.iter().zip(part).for_each(|(index, entry)| whole[*index] = *entry);
            job(whole)
        })
    }

    fn with_argument<R>(&self, v: &[f64], job: impl FnOnce(&[f64]) -> R) -> R {
        self.embedded(v, if self.total > 0.0 { -2.0 * (largest_magnitude(v) + self.total) } else { 0.0 }, job)
    }

    /// Takes the chosen entries of what `call` makes of the whole argument, if it offers anything.
    fn through(
        &self,
        v: &[f64],
        out: &mut [f64],
        call: impl FnOnce(&[f64], &mut [f64]) -> Result<Option<f64>, Error>,
    ) -> Result<Option<f64>, Error> {
        with_scratch(self.len, |whole| {
            let Some(value) = self.with_argument(v, |v| call(v, whole))? else { return Ok(None) };
            out.iter_mut().zip(&self.chosen).for_each(|(out, index)| *out = std::mem::take(&mut whole[*index]));
            if largest_magnitude(whole) > 0.0 { Err(Leak.into()) } else { Ok(Some(value)) }
        })
    }
}

impl Prox for RestrictedProx {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.embedded(x, 0.0, |x| self.whole.value(x))
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        Ok(self.through(v, out, |v, out| self.whole.prox(v, step, out).map(Some))?.unwrap_or(f64::NAN))
    }

    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        let most = largest_magnitude(steps);
        self.embedded(steps, most, |steps| self.through(v, out, |v, out| self.whole.prox_by_entry(v, steps, out)))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        let mut whole = ProxJacobian::new(self.len);
        let call = |v: &[f64]| self.embedded(nearest, 0.0, |nearest| self.whole.jacobian(v, nearest, step, &mut whole));
        if !(self.with_argument(v, call)? && whole.is_explicit()) {
            return Ok(false);
        }
        out.diagonal().iter_mut().zip(&self.chosen).for_each(|(out, index)| *out = whole.entries()[*index]);
        let mut places = vec![None; self.len];
        self.chosen.iter().enumerate().for_each(|(place, index)| places[*index] = Some(place));
        let mut members: Vec<_> = self.chosen.iter().map(|index| whole.leader(*index)).zip(0..).collect();
        members.sort_unstable();
        for group in members.chunk_by(|a, b| a.0 == b.0).filter(|group| group.len() > 1) {
            out.join(&group.iter().map(|member| member.1).collect::<Vec<_>>());
        }
        for (coefficient, v) in whole.outers() {
            let mut inside = v.iter().filter_map(|&(index, value)| Some((places[index]?, value))).peekable();
            if inside.peek().is_some() {
                out.add_outer(coefficient, inside)?;
            }
        }
        Ok(true)
    }

    fn is_set(&self) -> bool {
        self.whole.is_set()
    }

    fn is_convex(&self) -> Option<bool> {
        self.whole.is_convex()
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        self.whole.diameter(self.len)
    }

    fn is_norm(&self) -> bool {
        self.whole.is_norm()
    }

    fn floor(&self) -> Option<f64> {
        self.whole.floor()
    }
}
