use argmin::core::Error;

use super::Rule;
use crate::error::all_finite;
use crate::linalg::random::Random;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{add_scaled, dot, norm, sized, update};
use crate::prox::Outline;
use crate::prox::{Prox, ProxJacobian, Workspace, check_by_entry, check_call, check_point, fits_curvature};
use crate::{Memory, Shape};

/// `P(x − centre)`. The prox is `centre + prox(v − centre)`, with the tie rule of `P`.
#[derive(Clone, Debug, PartialEq)]
pub struct Translated<T> {
    inner: T,
    centre: Vec<f64>,
}

impl<T: Prox> Translated<T> {
    /// # Errors
    /// Unless `centre` is finite, and of a length that `inner` takes.
    pub fn new(inner: T, centre: Vec<f64>) -> Result<Self, Error> {
        all_finite("the centre of a translated prox", &centre)?;
        check_point(&inner, &centre)?;
        Ok(Self { inner, centre })
    }

    fn centred<'a>(&self, x: &[f64], out: &'a mut [f64]) -> &'a mut [f64] {
        update(out, [x, &self.centre], |_, [x, centre]| x - centre);
        out
    }
}

impl<T: Prox> Prox for Translated<T> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        with_scratch(x.len(), |centred| {
            let value = self.inner.value(self.centred(x, centred))?;
            if value != f64::INFINITY {
                return Ok(value);
            }
            // Adding a large centre and taking it off again can move a point out of the domain, by more than `P`
            // forgives at its own scale. The smallest step finds the nearest point of the domain.
            with_scratch(x.len(), |nearest| {
                let value = self.inner.prox(centred, f64::MIN_POSITIVE, nearest)?;
                add_scaled(nearest, -1.0, centred);
                let rounding = 4.0 * f64::EPSILON * (norm(x) + norm(&self.centre));
                Ok(if norm(nearest) <= rounding.min(f64::MAX) { value } else { f64::INFINITY })
            })
        })
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        let Workspace { first, inner, .. } = memory.get()?;
        let value = self.inner.prox_warm(self.centred(v, sized(first, v.len())), step, out, inner)?;
        add_scaled(out, 1.0, &self.centre);
        Ok(value)
    }

    fn shape(&self) -> Option<Shape> {
        self.inner.shape().or(Some(Shape::Vector(self.centre.len())))
    }

    fn is_set(&self) -> bool {
        self.inner.is_set()
    }

    fn curvature(&self, nearest: &[f64], step: f64, out: &mut [f64]) -> bool {
        fits_curvature(self, nearest, out)
            && with_scratch(nearest.len(), |centred| {
                self.centred(nearest, centred);
                // An entry that sits on a bound must still do so after the rounding of the shift.
                for bound in self.inner.separable().iter().flat_map(|view| [view.lower, view.upper]) {
                    update(
                        centred,
                        [nearest, &self.centre],
                        |u, [x, centre]| if x == bound + centre { bound } else { u },
                    );
                }
                self.inner.curvature(centred, step, out)
            })
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        // Taking the centre off `nearest` would round away the ties that tell the pattern, so the prox is taken again.
        with_scratch(2 * v.len(), |buffer| {
            let (centred, nearest) = buffer.split_at_mut(v.len());
            self.inner.prox(self.centred(v, centred), step, nearest)?;
            self.inner.jacobian(centred, nearest, step, out)
        })
    }

    fn floor(&self) -> Option<f64> {
        self.inner.floor()
    }

    fn outline(&self, len: usize) -> Option<Outline<'_>> {
        self.inner.outline(len)?.translated(&self.centre)
    }

    fn is_convex(&self) -> Option<bool> {
        self.inner.is_convex()
    }

    fn diameter(&self, len: usize) -> Option<f64> {
        self.inner.diameter(len)
    }

    fn parameters(&self) -> Option<Vec<f64>> {
        let inner = self.inner.parameters()?;
        // Two fixed combinations of the centre stand for it, since every checkpoint holds these numbers.
        let combination = |seed| dot(&self.centre, &Random::new(seed).vector(self.centre.len()));
        Some(Rule::Translated.around([0, 1].map(combination), inner))
    }

    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        check_by_entry(self, v, steps, out)?;
        let value = with_scratch(v.len(), |centred| self.inner.prox_by_entry(self.centred(v, centred), steps, out))?;
        add_scaled(out, 1.0, &self.centre);
        Ok(value)
    }
}
