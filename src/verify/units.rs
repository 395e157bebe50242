//! The units in which a point is measured.

use argmin::core::Error;

use crate::linalg::random::Random;
use crate::linalg::vector::{dot, largest_magnitude, norm, scale, sum, update};
use crate::loss::Loss;
use crate::newton::{Metric, System};
use crate::problem::{Block, Hessian, Objective, Smoothing};

/// One unit serves a loss whose curvatures are within this factor. A covariance of thousands of assets is still inside it,
/// and a column of years beside an intercept is not.
const SKEW: f64 = 1e5;

/// A direction with less than this share of the largest curvature has none, as the frequencies that a mask drops have none.
const UNCURVED: f64 = 1e-24;

/// Weights couple no entries, and so make no valley flatter than themselves. They matter once they pin entries.
const WEIGHT_SKEW: f64 = 1e8;

/// What a run has measured of its problem.
pub(crate) struct Gauge<'a> {
    /// The loss's largest second derivative, and the norm of each term's map.
    pub(crate) curvature: f64,
    pub(crate) norms: &'a [f64],
    /// Those of a run that takes Newton steps.
    pub(crate) newton: Option<(&'a mut System, &'a Metric)>,
    /// Long vectors that it has no more use for. New ones cost a large problem more than the arithmetic does.
    pub(crate) spare: Vec<Vec<f64>>,
}

impl<'a> Gauge<'a> {
    pub(super) fn units(&self) -> Units<'a> {
        match self.newton {
            Some((_, metric)) => Units::Measured(metric),
            None => Units::Uniform { curvature: self.curvature, norms: self.norms },
        }
    }
}

/// A [`Metric`], or one scale for all that takes no memory.
#[derive(Clone, Copy)]
pub(super) enum Units<'a> {
    Uniform { curvature: f64, norms: &'a [f64] },
    Measured(&'a Metric),
}

impl Units<'_> {
    /// Sets the `λ` of the block at this index to a fraction of its unit.
    pub(super) fn smooth(self, index: usize, fraction: f64, smoothing: &mut Smoothing) {
        match self {
            Self::Uniform { curvature, norms } => {
                smoothing.level = fraction * norms.get(index).map_or(1.0, |norm| norm * norm) / curvature;
            }
            Self::Measured(metric) => metric.smooth(index, fraction, smoothing),
        }
    }

    pub(super) fn is_convex(self, index: usize, block: Block<'_>) -> bool {
        match self {
            Self::Uniform { .. } => block.prox.is_convex() == Some(true),
            Self::Measured(metric) => metric.traits[index].convex,
        }
    }

    /// The length of a point.
    pub(super) fn length(self, x: &[f64]) -> f64 {
        match self {
            Self::Uniform { curvature, .. } => norm(x) * curvature.sqrt(),
            Self::Measured(metric) => metric.typical(x) * (x.len() as f64).sqrt(),
        }
    }

    /// The length of a point of the size that the problem was measured to have, if it was.
    pub(super) fn size(self, len: usize) -> f64 {
        match self {
            Self::Uniform { .. } => 0.0,
            Self::Measured(metric) => metric.size * (len as f64).sqrt(),
        }
    }

    /// The length of a gradient.
    pub(super) fn steepness(self, gradient: &[f64]) -> f64 {
        match self {
            Self::Uniform { curvature, .. } => norm(gradient) / curvature.sqrt(),
            Self::Measured(metric) => metric.steepness(gradient),
        }
    }

    /// The largest entry of a gradient.
    pub(super) fn largest(self, gradient: &[f64]) -> f64 {
        match self {
            Self::Uniform { curvature, .. } => largest_magnitude(gradient) / curvature.sqrt(),
            Self::Measured(metric) => metric.largest(gradient),
        }
    }

    /// The loss's typical second derivative.
    pub(super) fn share_of_loss(self) -> f64 {
        match self {
            Self::Uniform { .. } => 1.0,
            Self::Measured(metric) => metric.share_of_loss,
        }
    }
}

/// The loss's curvature along its gradient, which has found the stiff directions better than a random one would.
pub(super) fn curvature_at(problem: &Objective<'_>, x: &[f64]) -> Result<Option<f64>, Error> {
    let (mut gradient, mut image) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    problem.gradient_into(x, &mut gradient)?;
    let free = x.len() - problem.blocks.parameters;
    gradient[free..].fill(0.0);
    Hessian::default().product(problem, x, &gradient, &mut image)?;
    Ok(Some(norm(&image[..free]) / norm(&gradient)).filter(|curvature| curvature.is_normal()))
}

/// Whether `curvature` is far too much for some move of the nonzeros of `x`. Two steps of Lanczos's method tell: the first
/// shows columns in other units, and the second an offset that they share.
///
/// `None` if they meet no curvature. A distance's weights tell at once, and parameters are not the loss's to move.
pub(super) fn is_skewed(problem: &Objective<'_>, x: &[f64], curvature: f64) -> Result<Option<bool>, Error> {
    if let Some((_, weights)) = problem.as_distance() {
        let least = curvature / WEIGHT_SKEW;
        return Ok(Some(
            weights.is_some_and(|all| sum([all], |[weight]| f64::from(weight > 0.0 && weight < least)) > 0.0),
        ));
    } else if problem.blocks.parameters > 0 || norm(x) == 0.0 {
        return Ok(Some(false));
    }
    let (mut hessian, mut random, mut image) = (Hessian::default(), Random::new(0), vec![0.0; x.len()]);
    let mut first: Vec<f64> = x.iter().map(|x| x.copysign(random.signed())).collect();
    hessian.product(problem, x, &first, &mut image)?;
    // An entry that the loss does not curve, such as an unseen cell, takes no part.
    update(&mut first, [&image], |entry, [image]| if image == 0.0 { 0.0 } else { entry });
    let Some(length) = Some(norm(&first)).filter(|length| length.is_normal()) else { return Ok(None) };
    [&mut first, &mut image].into_iter().for_each(|vector| scale(vector, 1.0 / length));
    let (along, mut second) = (dot(&first, &image), first.clone());
    update(&mut second, [&image], |entry, [image]| if entry == 0.0 { 0.0 } else { image - along * entry });
    let coupling = norm(&second);
    if SKEW * along.abs() < curvature || SKEW * coupling <= along.abs() {
        return Ok(Some(SKEW * along.abs() < curvature));
    }
    scale(&mut second, 1.0 / coupling);
    hessian.product(problem, x, &second, &mut image)?;
    let across = dot(&second, &image);
    let largest = 0.5 * (along + across).abs() + coupling.hypot(0.5 * (along - across));
    if SKEW * (along * across - coupling * coupling).abs() / largest >= largest.max(curvature) {
        return Ok(Some(false));
    }
    update(&mut first, [&second], |first, [second]| (across * first - coupling * second) / across.hypot(coupling));
    hessian.product(problem, x, &first, &mut image)?;
    Ok(Some(dot(&first, &image).abs() > UNCURVED * largest))
}
