//! The problem on a working set, by proximal Newton steps.

use argmin::core::Error;

use super::curvature::Parabola;
use super::entries::{Entries, Entry};
use super::fit::{Fit, ROUNDINGS};
use super::model::Model;
use super::subset;
use crate::linalg::columns::Columns;
use crate::linalg::random::Random;
use crate::linalg::vector::update;
use crate::loss::{Loss, Rowwise};
use crate::problem::Objective;

/// A model that is not the loss itself, or that has no Gram matrix, is minimised to this share of its first sweep.
const FORCING: f64 = 1e-3;

/// The passes over the columns that sweeps take, to a rough solution and to a full one. A Gram matrix may cost as much,
/// but a loss that is not quadratic needs several.
const PASSES: [usize; 2] = [8, 100];
const USUAL_MODELS: usize = 4;

/// The most models of one working set.
const MOST_MODELS: usize = 50;

/// The shares of a model's step that are tried.
const SHARES: [f64; 4] = [1.0, 0.5, 0.25, 0.1];

/// After a step that fails, each row is stiffened by the first number times a typical second derivative. That changes by
/// the second number with each later failure or success.
const FIRST_DAMPING: f64 = 1e-2;
const ADAPTATION: f64 = 8.0;

pub(super) struct Restricted<'a> {
    pub(super) problem: &'a Objective<'a>,
    pub(super) rows: &'a dyn Rowwise,
    pub(super) whole: &'a Entries<'a>,
    pub(super) entries: &'a [Entry<'a>],
    pub(super) columns: &'a Columns,
    /// Whether other subsets are looked for.
    pub(super) searches: bool,
    pub(super) seed: u64,
}

impl Restricted<'_> {
    fn penalty(&self, u: &[f64]) -> f64 {
        self.entries.iter().zip(u).map(|(entry, u)| entry.value(*u)).sum()
    }

    /// Lowers the objective until no move matters, or roughly by one model, and returns the gain.
    pub(super) fn solve(&self, u: &mut Vec<f64>, fit: &mut Fit, is_rough: bool) -> Result<f64, Error> {
        let (first, is_quadratic) = (fit.loss + self.penalty(u), self.problem.is_quadratic() == Some(true));
        let (mut objective, mut damping) = (first, 0.0);
        let mut searches = self.searches;
        let passes = PASSES[usize::from(!is_rough)] / if is_quadratic { 1 } else { USUAL_MODELS };
        let mut is_gram_cheap = self.columns.gram_passes(fit.slopes.len()) <= passes;
        for _ in 0..MOST_MODELS {
            let parabola = Parabola::new(self.columns, u.len(), (fit, damping * fit.bend()), searches || is_gram_cheap);
            let is_exact = is_quadratic && damping == 0.0 && parabola.gram().is_some();
            let is_blind = (0..u.len()).any(|at| !parabola.diagonal[at].is_normal() && parabola.slope(at) != 0.0);
            let (mut model, negligible) =
                (Model { parabola, entries: self.entries, u: u.clone() }, fit.negligible(objective));
            let energy = model.sweep();
            if is_rough && !is_exact {
                for _ in 1..PASSES[0] {
                    model.sweep();
                }
            } else {
                model.descend(if is_exact { negligible } else { negligible.max(FORCING * energy) })?;
            }
            // Columns that are far from orthogonal, as those with a common offset are, make sweeps creep.
            is_gram_cheap |= model.parabola.is_spent();
            let has_jumped = searches && self.jump(&mut model, negligible.max(fit.resolution()))?;
            let is_last = !has_jumped && !is_blind && energy <= negligible;

            let mut accepted = None;
            for share in SHARES.into_iter().take(if is_last || self.whole.limit.is_some() && has_jumped {
                1
            } else {
                SHARES.len()
            }) {
                let (mut trial, mut predictions) = (model.u.clone(), fit.predictions.clone());
                if share < 1.0 {
                    update(&mut trial, [u], |to, [from]| from + share * (to - from));
                }
                for (at, (to, from)) in trial.iter().zip(&*u).enumerate().filter(|(_, (to, from))| to != from) {
                    self.columns.add_to(&mut predictions, (at, to - from), None);
                }
                let next = Fit::at(self.problem, self.rows, predictions)?;
                let found = next.loss + self.penalty(&trial);
                if found <= objective + fit.resolution() + ROUNDINGS * f64::EPSILON * objective.abs() {
                    accepted = Some((trial, next, found));
                    break;
                }
            }
            let has_failed = accepted.is_none();
            accepted.into_iter().for_each(|next| (*u, *fit, objective) = next);
            if is_last || ((is_exact || is_rough) && !has_failed) {
                break;
            } else if has_failed && has_jumped && damping > 0.0 {
                // The model has misjudged a subset twice.
                (searches, damping) = (false, 0.0);
            } else if has_failed || is_blind {
                damping = (damping * ADAPTATION).max(if has_jumped { 1.0 / ADAPTATION } else { FIRST_DAMPING });
            } else {
                damping = if damping < FIRST_DAMPING.powi(2) { 0.0 } else { damping / ADAPTATION };
            }
        }
        Ok(first - objective)
    }

    /// Moves the model to the minimum on another subset, if that gains more than `least`, and says whether it did.
    fn jump(&self, model: &mut Model<'_>, least: f64) -> Result<bool, Error> {
        let is_same = |to: &[f64]| to.iter().zip(&model.u).all(|(to, from)| (*to == 0.0) == (*from == 0.0));
        let Some(to) = subset::search(model, self.whole.limit, &mut Random::new(self.seed))?.filter(|to| !is_same(to))
        else {
            return Ok(false);
        };
        let from = model.u.clone();
        model.go(to.into_iter().enumerate());
        model.descend(least)?;
        let to = model.u.clone();
        let gain = model.go(from.into_iter().enumerate());
        if gain > least {
            model.go(to.into_iter().enumerate());
            model.newton_step(&model.free())?;
        }
        Ok(gain > least)
    }
}
