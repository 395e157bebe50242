//! The units in which a point is measured.

use crate::linalg::vector::{largest_magnitude, norm};
use crate::newton::{Metric, System};
use crate::problem::{Block, Smoothing};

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
