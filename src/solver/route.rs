//! Which phases a run has, and in which order: one pure function of the problem's structure and the settings.

use serde::{Deserialize, Serialize};

use super::sdcam::Sdcam;
use crate::refine::{Reduction, Specialist};

/// Where a start or a refinement comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Source {
    #[default]
    None,
    /// The problem brings it.
    Own,
    /// The library has one for the problem's structure.
    Structure,
    /// The library can make the entries of a matrix exact, which the iterates may not leave to a tolerance.
    Factors,
}

/// What the parts declare, and what probes suggest. A probe may choose a route, but no proof rests on it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Structure {
    /// A search that solves the problem alone, unless it has been tried.
    pub(super) specialist: Option<Specialist>,
    /// Whether the start is an earlier answer.
    pub(super) is_warm: bool,
    pub(super) start: Source,
    pub(super) refinement: Source,
    pub(super) has_terms: bool,
    /// Whether there is a term or a `P0`.
    pub(super) has_blocks: bool,
    /// Whether one projection meets a term exactly, because it is on the variable itself with no `P0` in the way.
    pub(super) has_exact_term: bool,
    /// Whether the answer is the nearest point to the data, which one prox gives.
    pub(super) is_one_prox: bool,
    /// Whether some prox is not convex.
    pub(super) has_patterns: bool,
    /// Whether none is, and the loss shows no negative curvature.
    pub(super) is_convex: bool,
    /// Whether the loss shows any curvature.
    pub(super) is_curved: bool,
    /// Whether every row is an interval or a kink.
    pub(super) has_corners: bool,
    /// Whether the loss is a dense quadratic, and all rows but a few act on single entries.
    pub(super) has_coordinates: bool,
    /// A search on a small part of a large problem.
    pub(super) reduction: Option<Reduction>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Leg {
    /// The search that the problem or its structure has for a start.
    Start,
    /// A few rounds, for a search that needs a rough solution.
    Rough,
    Reduced(Reduction),
    /// A few steps of rounds from an earlier answer and its multipliers, for a convex problem.
    Warm,
    /// The primal-dual path of a problem of intervals and kinks.
    Interior,
    /// A few levels of graduation's steps, for any other convex problem.
    Splitting,
    /// Rounds with multipliers from the iterate. They also follow every leg that leaves seeds.
    Rounds,
    Graduation,
    /// The paper's stages, with no multipliers.
    Stages,
    /// The search that the problem or its structure has to finish with.
    Refinement,
    /// Moves on the pattern of held rows.
    Exchange,
    /// Projections on each term in turn.
    Projection,
}

impl Leg {
    /// Whether it is a search that steps follow.
    pub(super) fn is_start(self) -> bool {
        matches!(self, Self::Start | Self::Reduced(_))
    }

    /// What the report's plan calls it.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Start => "a start from the structure",
            Self::Rough => "rough rounds",
            Self::Reduced(reduction) => reduction.name(),
            Self::Warm => "the earlier multipliers",
            Self::Interior => "an interior path",
            Self::Splitting => "splitting steps",
            Self::Rounds => "multipliers",
            Self::Graduation => "graduation",
            Self::Stages => "stages",
            Self::Refinement => "a refinement on the structure",
            Self::Exchange => "exchanges",
            Self::Projection => "projections",
        }
    }
}

/// The legs of a run.
pub(super) fn route(structure: Structure, settings: &Sdcam) -> Vec<Leg> {
    if structure.specialist.is_some() {
        return vec![Leg::Refinement];
    }
    let Structure { is_warm, start, refinement, is_convex, has_patterns, has_corners, .. } = structure;
    let (has_rounds, is_refined) = (settings.has_rounds(), refinement != Source::None);
    let is_newton = settings.refine && settings.has_newton_rounds();
    let searches = is_newton && !structure.is_one_prox;
    let needs_start = searches && start != Source::Own;
    let graduates = needs_start && has_patterns && settings.graduation && !is_warm;
    let is_secant = structure.reduction == Some(Reduction::Secant);
    let may_reduce = (graduates || (needs_start && (is_convex || is_secant))) && settings.restarts == 0;
    let reduced = structure.reduction.map(Leg::Reduced).filter(|_| may_reduce);
    let splits = !matches!(reduced, Some(Leg::Reduced(Reduction::Rows | Reduction::Secant)));
    let is_tall = reduced == Some(Leg::Reduced(Reduction::Rows));
    let legs = [
        (Leg::Start, start != Source::None),
        (Leg::Reduced(Reduction::Coordinates), may_reduce && is_convex && structure.has_coordinates),
        (Leg::Rough, is_tall && !is_warm),
        (reduced.unwrap_or(Leg::Rough), reduced.is_some()),
        (Leg::Warm, is_warm && is_newton && is_convex && structure.has_blocks),
        (Leg::Interior, is_newton && is_convex && has_corners),
        (Leg::Splitting, needs_start && is_convex && !has_corners && splits && structure.has_blocks),
        // A search over segments gets as far from what graduation leaves.
        (Leg::Rounds, has_rounds && !(graduates && refinement == Source::Structure)),
        (Leg::Graduation, graduates),
        // Rounds can cycle only on a nonconvex problem, and a refinement ends such a cycle better than stages do.
        (Leg::Stages, !(has_rounds && (is_convex || is_refined))),
        (Leg::Refinement, is_refined),
        // Prices are quotients by the curvature of the loss.
        (Leg::Exchange, searches && has_patterns && !is_refined && structure.is_curved),
        (Leg::Projection, settings.refine && !is_refined && structure.has_terms),
    ];
    legs.into_iter().filter(|leg| leg.1).map(|leg| leg.0).collect()
}

#[cfg(test)]
mod tests {
    use super::Leg::*;
    use super::*;
    use crate::solver::Acceleration;

    #[test]
    fn each_structure_has_its_route() {
        let smooth = Structure { is_convex: true, is_curved: true, ..Structure::default() };
        let conic = Structure { has_blocks: true, has_terms: true, ..smooth };
        let programme = Structure { has_corners: true, ..conic };
        let sparse = Structure { is_convex: false, has_patterns: true, has_terms: false, ..conic };
        let signal = Structure { start: Source::Structure, refinement: Source::Structure, has_terms: true, ..sparse };
        let model = Structure { start: Source::Own, refinement: Source::Own, ..signal };
        let tall = Structure { reduction: Some(Reduction::Rows), ..programme };
        let kernel = Structure { has_coordinates: true, ..programme };
        let guessed = Structure { reduction: Some(Reduction::Secant), has_terms: false, ..conic };
        let (new, first_order) = (Sdcam::new(), Sdcam::new().with_acceleration(Acceleration::FirstOrder));
        let table: [(Structure, &Sdcam, bool, &[Leg]); 19] = [
            (Structure { specialist: Some(Specialist::WorkingSet), ..sparse }, &new, false, &[Refinement]),
            (smooth, &new, false, &[Rounds]),
            (conic, &new, false, &[Splitting, Rounds, Projection]),
            (conic, &new, true, &[Warm, Splitting, Rounds, Projection]),
            (programme, &new, false, &[Interior, Rounds, Projection]),
            (programme, &first_order, false, &[Rounds, Projection]),
            (tall, &new, false, &[Rough, Reduced(Reduction::Rows), Interior, Rounds, Projection]),
            (tall, &new, true, &[Reduced(Reduction::Rows), Warm, Interior, Rounds, Projection]),
            (tall, &first_order, false, &[Rounds, Projection]),
            (kernel, &new, false, &[Reduced(Reduction::Coordinates), Interior, Rounds, Projection]),
            (guessed, &new, false, &[Reduced(Reduction::Secant), Rounds]),
            (programme, &Sdcam::paper(), false, &[Stages]),
            (sparse, &new, false, &[Rounds, Graduation, Stages, Exchange]),
            (sparse, &new, true, &[Rounds, Stages, Exchange]),
            (Structure { is_curved: false, ..sparse }, &new, false, &[Rounds, Graduation, Stages]),
            (Structure { is_one_prox: true, ..sparse }, &new, false, &[Rounds, Stages]),
            (signal, &new, false, &[Start, Graduation, Refinement]),
            (signal, &new, true, &[Start, Rounds, Refinement]),
            (model, &Sdcam::new().with_multiplier_rounds(0), false, &[Start, Stages, Refinement]),
        ];
        for (structure, settings, is_warm, legs) in table {
            assert_eq!(route(Structure { is_warm, ..structure }, settings), legs, "{structure:?}");
        }
    }
}
