//! The search over the supports of a sparse vector.
//!
//! `walk` orders the work: descents, and restarts from a `kick`. A descent takes the `moves` that `screen` ranks, and `solver` finds
//! the exact minimum on each support tried, through `program` within bounds and equalities and `sphere` on a sphere.
//!
//! It is a search of its own because it meets bounds, equalities and a sphere exactly on every support that it tries, from
//! cached columns of the Hessian. That makes the hundreds of restarts affordable on which portfolios and PCA depend.

mod declared;
mod kick;
mod moves;
mod program;
mod region;
mod screen;
mod solver;
mod sphere;
mod truncation;
mod walk;

use std::sync::Arc;

use argmin::core::Error;

pub(super) use declared::Supports;

use crate::error::require;
use crate::prox::{Affine, Cardinality, Within};

/// Finishes a problem with a limit on nonzeros by searching over which entries they are.
///
/// It solves exactly on a support, exchanges one entry for another while that helps, and restarts from seeded random
/// changes of the supports found. It converges at a feasible point that no screened exchange improves. That is a local
/// optimum, with no certificate of being the global one.
///
/// Give it the constraints that the problem has. It minimises the loss alone, so it does not suit a problem with a
/// penalty. The loss may be any smooth function, whose curvature comes from
/// [`hessian_product`](crate::loss::Loss::hessian_product) or from differences of gradients.
///
/// ```
/// use argmin::core::{Executor, State};
/// use sdcam::{Composite, Sdcam, loss::LeastSquares, ndarray::array, operator::Dense};
/// use sdcam::{prox::Cardinality, refine::SupportSearch};
///
/// // The last column is the best alone, but the first two fit exactly.
/// let design = Dense::new(array![[1.0, 0.0, 1.0], [0.0, 1.0, 1.0], [0.0, 0.0, 0.3]])?;
/// let limit = Cardinality::new(2);
/// let problem = Composite::from_loss(LeastSquares::new(design, vec![1.0_f64, 1.0, 0.0])?)
///     .with_prox(limit.clone())
///     .with_refinement(SupportSearch::new(limit));
/// let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(vec![0.0; 3])).run()?;
/// assert!(result.state.get_best_cost() < 1e-20);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SupportSearch {
    limit: Cardinality,
    equalities: Option<Affine>,
    floor: f64,
    restarts: Option<usize>,
    diagonal: Option<Arc<[f64]>>,
}

impl SupportSearch {
    /// A search within `limit`, and within the bounds, the simplex or the sphere that it names.
    pub fn new(limit: Cardinality) -> Self {
        Self { limit, equalities: None, floor: 0.0, restarts: None, diagonal: None }
    }

    /// A few linear equalities that also hold, in place of any earlier ones. The search meets them to rounding.
    ///
    /// # Errors
    /// If the limit is on a sphere.
    pub fn with_equalities(self, equalities: Affine) -> Result<Self, Error> {
        require!(
            !matches!(self.limit.parts().1, Within::Sphere(_)),
            "a support search on a sphere takes no equalities"
        );
        Ok(Self { equalities: Some(equalities), ..self })
    }

    /// Ends the search after this many restarts in a row have found nothing better, or ten times as many in all. One that
    /// finds nothing feasible may count as several. Default: from 10 to 300, by the problem's size.
    #[must_use]
    pub fn with_restarts(self, restarts: usize) -> Self {
        Self { restarts: Some(restarts), ..self }
    }

    /// The least value of a nonzero entry, for a limit within bounds from 0. At 0 there is none.
    fn with_floor(self, floor: f64) -> Self {
        Self { floor, ..self }
    }

    /// Declares that the loss is a quadratic whose Hessian has this diagonal: a convex one, or on a sphere one with no
    /// linear part. Its columns are then computed once, and supports are compared without calling it.
    fn for_quadratic(self, diagonal: Vec<f64>) -> Self {
        Self { diagonal: Some(diagonal.into()), ..self }
    }
}
