use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use argmin::core::Error;

use super::{Differentiable, Loss, argmin_loss};
use crate::error::require;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{add_scaled, sized, update};
use crate::operator::{Identity, LinearMap, Stack};
use crate::{Shape, Variable};

type Part = Arc<dyn Loss + Send + Sync>;

/// `f(x) + g(x)`. It declares what both do, and its Hessian has the structure that both give theirs. A sum can be summed
/// again. Clones share the parts.
#[derive(Clone)]
pub struct Sum<P> {
    parts: [Part; 2],
    /// The factors of the two Hessians, one above the other, once they have been asked for.
    factor: Arc<std::sync::OnceLock<Stack>>,
    variable: PhantomData<fn() -> P>,
}

impl<P: Variable> Sum<P> {
    /// The variable has the type of the first one's.
    ///
    /// # Errors
    /// Unless the two take shapes that fit.
    pub fn new(
        first: impl Loss + Differentiable<Variable = P> + Send + Sync + 'static,
        second: impl Loss + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        if let Some((ours, theirs)) = first.shape().zip(second.shape()) {
            require!(ours.fits(theirs), "one loss of a sum takes {ours}, but the other takes {theirs}");
        }
        Ok(Self { parts: [Arc::new(first), Arc::new(second)], factor: Arc::default(), variable: PhantomData })
    }

    /// Has each part write its vector, and adds the two.
    fn add<R>(&self, out: &mut [f64], write: impl Fn(&Part, &mut [f64]) -> Result<R, Error>) -> Result<[R; 2], Error> {
        let first = write(&self.parts[0], out)?;
        with_scratch(out.len(), |other| {
            write(&self.parts[1], other).map(|second| [first, second]).inspect(|_| add_scaled(out, 1.0, other))
        })
    }
}

/// The factor of a part's Hessian, which is the same at every point. A distance has the identity.
struct Factor {
    part: Part,
    cols: usize,
    rows: usize,
}

impl Factor {
    fn lend<R>(&self, job: impl FnOnce(&dyn LinearMap) -> R) -> R {
        match (self.part.as_rowwise(), self.part.as_distance()) {
            (Some(rows), None) => job(rows.design()),
            _ => job(&Identity::new(self.rows)),
        }
    }
}

impl LinearMap for Factor {
    fn input_shape(&self) -> Shape {
        Shape::Vector(self.cols)
    }
    fn output_shape(&self) -> Shape {
        Shape::Vector(self.rows)
    }
    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.lend(|map| map.apply_into(x, out))
    }
    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.lend(|map| map.adjoint_into(y, out))
    }
    fn row(&self, index: usize, entries: &mut Vec<(usize, f64)>) -> bool {
        self.lend(|map| map.row(index, entries))
    }
    fn is_fast(&self) -> bool {
        self.lend(|map| map.is_fast())
    }
}

impl<P: Variable> Loss for Sum<P> {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.parts.iter().map(|part| part.value(x)).sum()
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.add(out, |part, out| part.gradient_into(x, out)).map(drop)
    }

    fn value_and_gradient(&self, x: &[f64], out: &mut [f64]) -> Result<f64, Error> {
        self.add(out, |part, out| part.value_and_gradient(x, out)).map(|[first, second]| first + second)
    }

    fn shape(&self) -> Option<Shape> {
        self.parts[0].shape().or(self.parts[1].shape())
    }

    fn lipschitz(&self) -> Option<f64> {
        self.parts.iter().map(|part| part.lipschitz()).sum()
    }

    fn is_convex(&self) -> bool {
        self.parts.iter().all(|part| part.is_convex())
    }

    fn is_quadratic(&self) -> Option<bool> {
        match self.parts.each_ref().map(|part| part.is_quadratic()) {
            [Some(true), other] | [other, Some(true)] => other,
            _ => None,
        }
    }

    fn floor(&self) -> Option<f64> {
        self.parts.iter().map(|part| part.floor()).sum()
    }

    fn hessian_product(&self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool, Error> {
        self.add(out, |part, out| part.hessian_product(x, direction, out)).map(|offers| offers == [true; 2])
    }

    fn sparse_hessian(&self, x: &[f64], entries: &mut Vec<(usize, usize, f64)>) -> Result<bool, Error> {
        let start = entries.len();
        for part in &self.parts {
            if let Some((_, weights)) = part.as_distance() {
                entries.extend((0..x.len()).map(|j| (j, j, weights.map_or(1.0, |weights| weights[j]))));
            } else if !part.sparse_hessian(x, entries)? {
                entries.truncate(start);
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn factored_hessian(&self, x: &[f64], weights: &mut Vec<f64>) -> Result<Option<&dyn LinearMap>, Error> {
        let (mut own, mut rows) = (Vec::new(), [0; 2]);
        weights.clear();
        for (part, rows) in self.parts.iter().zip(&mut rows) {
            match part.as_distance() {
                Some((_, None)) => sized(&mut own, x.len()).fill(1.0),
                Some((_, Some(weights))) => update(sized(&mut own, weights.len()), [weights], |_, [weight]| weight),
                None if part.as_rowwise().is_some() && part.factored_hessian(x, &mut own)?.is_some() => {}
                None => return Ok(None),
            }
            weights.extend_from_slice(&own);
            *rows = own.len();
        }
        if self.factor.get().is_none() {
            let factor =
                |which: usize| Factor { part: Arc::clone(&self.parts[which]), cols: x.len(), rows: rows[which] };
            let stack = Stack::down(factor(0), factor(1))?;
            self.factor.get_or_init(|| stack);
        }
        Ok(self.factor.get().map(|stack| stack as &dyn LinearMap))
    }
}

impl<P> fmt::Debug for Sum<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sum").finish_non_exhaustive()
    }
}

argmin_loss!(Sum);
