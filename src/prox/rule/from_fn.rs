use std::fmt;
use std::sync::Arc;

use argmin::core::Error;

use crate::prox::{Prox, check_call, nan_in, undefined};

type Value = dyn Fn(&[f64]) -> f64 + Send + Sync;
type Nearest = dyn Fn(&[f64], f64, &mut [f64]) + Send + Sync;

/// A [`Prox`] from two closures. Implement the trait itself to return errors, or to offer its optional methods.
///
/// ```
/// use sdcam::prox::{FromFn, Prox};
///
/// // The sum of the positive parts.
/// let hinge = FromFn::new(
///     |x| x.iter().map(|x| x.max(0.0)).sum(),
///     |v, step, out| out.iter_mut().zip(v).for_each(|(u, v)| *u = v - v.clamp(0.0, step)),
/// );
/// let mut out = [0.0; 3];
/// assert_eq!(hinge.prox(&[-1.0, 0.5, 3.0], 1.0, &mut out)?, 2.0);
/// sdcam::check::prox(&hinge, 3)?;
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone)]
pub struct FromFn {
    value: Arc<Value>,
    prox: Arc<Nearest>,
    is_set: bool,
}

impl FromFn {
    /// `value(x)` is `P(x)`, and `prox(v, step, out)` overwrites `out` with `prox(v; step)`.
    pub fn new(
        value: impl Fn(&[f64]) -> f64 + Send + Sync + 'static,
        prox: impl Fn(&[f64], f64, &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        Self { value: Arc::new(value), prox: Arc::new(prox), is_set: false }
    }

    /// A constraint. `project(v, out)` overwrites `out` with a nearest point of the set, and `contains(x)` must admit
    /// such a point in spite of its rounding.
    pub fn set(
        contains: impl Fn(&[f64]) -> bool + Send + Sync + 'static,
        project: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        let value = move |x: &[f64]| if contains(x) { 0.0 } else { f64::INFINITY };
        Self { is_set: true, ..Self::new(value, move |v, _, out| project(v, out)) }
    }
}

impl fmt::Debug for FromFn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FromFn").field("is_set", &self.is_set).finish_non_exhaustive()
    }
}

impl Prox for FromFn {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(if nan_in(x).is_nan() { f64::NAN } else { (self.value)(x) })
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        if nan_in(v).is_nan() {
            return Ok(undefined(out));
        }
        (self.prox)(v, step, out);
        self.value(out)
    }

    fn is_set(&self) -> bool {
        self.is_set
    }
}
