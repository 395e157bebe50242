use std::fmt;
use std::sync::Arc;

use argmin::core::{CostFunction, Error, Gradient};

use super::{Composite, Counts, Point, Smoothing};
use crate::Variable;
use crate::error::positive;
use crate::loss::Differentiable;
use crate::variable::narrow;
use crate::variable::sealed::Entries;

/// A [`Composite`] with `P0` and every term replaced by its Moreau envelope, as a plain argmin `CostFunction + Gradient`:
/// `f(x) + e_λ P0(x) + Σ e_λ Pi(Ai x)`. Any argmin solver for smooth problems runs on it.
///
/// It is differentiable where each prox has one value, so everywhere for convex parts. It lies below the true objective,
/// and rises to it as `λ` falls. Clones share the problem.
///
/// ```
/// use sdcam::argmin::core::{CostFunction, Gradient};
/// use sdcam::{Composite, loss::SquaredDistance, prox::L1};
///
/// let smoothed = Composite::from_loss(SquaredDistance::new(vec![3.0_f64])?).with_prox(L1::new(1.0)?).smoothed(0.5)?;
/// assert_eq!(smoothed.cost(&vec![2.0])?, 0.5 + 1.75); // The envelope of l1 is Huber's function.
/// assert_eq!(smoothed.gradient(&vec![2.0])?, [0.0]);
/// # Ok::<(), sdcam::Error>(())
/// ```
pub struct Smoothed<L> {
    problem: Arc<Composite<L>>,
    level: f64,
}

impl<L: Differentiable> Composite<L> {
    /// The smooth view of this problem at the level `λ`, in the problem's own units.
    ///
    /// # Errors
    /// Unless `level` is finite and above 0.
    pub fn smoothed(self, level: f64) -> Result<Smoothed<L>, Error> {
        Smoothed { problem: Arc::new(self), level }.with_level(level)
    }
}

impl<L: Differentiable> Smoothed<L> {
    /// The same problem at another level.
    ///
    /// # Errors
    /// Unless `level` is finite and above 0.
    pub fn with_level(&self, level: f64) -> Result<Self, Error> {
        Ok(Self { problem: Arc::clone(&self.problem), level: positive("the smoothing level", level)? })
    }

    /// The problem itself.
    pub fn problem(&self) -> &Composite<L> {
        &self.problem
    }

    fn at(&self, x: &L::Variable, with_gradient: bool) -> Result<Point, Error> {
        self.problem.erased(x.extent(), &mut None, &Counts::default(), |problem| {
            problem.check()?;
            let smoothing = Smoothing { level: self.level, ..Smoothing::default() };
            let (mut point, mut smoothing) = (Point::default(), vec![smoothing; problem.smoothable().count()]);
            point.x = x.entries().into_owned();
            point.evaluate(problem, &mut smoothing, with_gradient)?;
            if with_gradient && point.cost.is_finite() {
                point.linearise(problem, &smoothing, &mut Default::default())?;
            } else if with_gradient {
                point.direction.fill(f64::NAN);
            }
            Ok(point)
        })
    }
}

impl<L: Differentiable> CostFunction for Smoothed<L> {
    type Param = L::Variable;
    type Output = <L::Variable as Variable>::Float;

    fn cost(&self, x: &L::Variable) -> Result<Self::Output, Error> {
        Ok(narrow(self.at(x, false)?.cost))
    }
}

impl<L: Differentiable> Gradient for Smoothed<L> {
    type Param = L::Variable;
    type Gradient = L::Variable;

    fn gradient(&self, x: &L::Variable) -> Result<L::Variable, Error> {
        Ok(Entries::from_entries(x.extent(), self.at(x, true)?.direction))
    }
}

impl<L> Clone for Smoothed<L> {
    fn clone(&self) -> Self {
        Self { problem: Arc::clone(&self.problem), level: self.level }
    }
}

impl<L> fmt::Debug for Smoothed<L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Smoothed").field("problem", &self.problem).field("level", &self.level).finish()
    }
}
