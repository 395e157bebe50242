//! The Newton system `(∇²f + Σ Aᵀ(I − J)A/λ + damping) d = b`.

use argmin::core::Error;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::derivative::Derivative;
use super::line::Line;
use super::loss_hessian::LossHessian;
use super::matrix::{Matrix, Storage, gram_multiple};
use super::metric::Metric;
use crate::linalg::krylov::{ConjugateGradients, Effort};
use crate::linalg::normal::{Factor, Normal, Scratch};
use crate::linalg::random::Random;
use crate::linalg::rows::Accumulator;
use crate::linalg::vector::{add_scaled, dot, scale, sized, sum, update};
use crate::loss::Loss;
use crate::problem::{Descent, Envelope, Objective, Smoothing};
use crate::prox::ProxJacobian;

/// A factorisation costs about as much as this many solves.
const FACTORISATION: u64 = 10;

/// So does the rest of a Newton step, with its refinement and its line search.
const STEP_SOLVES: f64 = 2.5;

/// Where a guess at a map's part is this share of the diagonal, factorising the rest preconditions little better.
const GUESSED: f64 = 0.1;

/// The search for negative curvature. The extreme eigenvalues show within so many steps.
const EXPLORING: Effort = Effort::new(1e-6, 30);

/// The entries of the problem's matrices, and the system at one point and one smoothing, with its factorisation.
///
/// Nothing here is saved. All of it follows from the problem, the anchor and the last point given, so a resumed run
/// makes the same bits again.
#[derive(Debug, Default)]
pub(crate) struct System {
    pub(super) maps: Vec<Matrix>,
    pub(super) hessian: LossHessian,
    /// A hash of one product with each map, and with the Hessian, where they can be known again by it.
    marks: Vec<Option<u128>>,
    loss_mark: Option<u128>,
    /// For each map that has orthogonal columns of one length, as a wavelet transform has, its square.
    grams: Vec<Option<f64>>,
    derivatives: Vec<Derivative>,
    /// What is added to the diagonal.
    damping: Vec<f64>,
    /// Whether `normal` is the whole system, as opposed to a preconditioner for it.
    explicit: bool,
    /// The first `λ` at which it was last [held](Self::hold), if nothing has changed it since.
    held_at: Option<f64>,
    normal: Normal,
    factor: Factor,
    scratch: Scratch,
    krylov: ConjugateGradients,
    sum: Accumulator,
    spare: [Vec<f64>; 3],
    work: u64,
    /// The last step's direction and its search, and a kept `P0` at a gradient step.
    pub(crate) direction: Vec<f64>,
    pub(super) line: Line,
    pub(super) kept: (Envelope, Smoothing),
}

impl System {
    /// Reads or probes the problem's matrices, the loss's at `anchor`.
    pub(crate) fn new(problem: &Objective<'_>, anchor: &[f64], storage: Storage) -> Result<Self, Error> {
        Self::default().renew(problem, anchor, storage)
    }

    /// The same in the place of an earlier problem's. A matrix that still gives the same product is not read again, and
    /// the factorisation keeps what the pattern and the values allow.
    pub(crate) fn renew(mut self, problem: &Objective<'_>, anchor: &[f64], storage: Storage) -> Result<Self, Error> {
        let (probe, mut image) = (Random::new(3).vector(anchor.len()), Vec::new());
        let mark = |image: &[f64]| Some(xxh3_128_with_seed(bytemuck::cast_slice(image), anchor.len() as u64));
        let mut earlier = std::mem::take(&mut self.maps).into_iter().zip(std::mem::take(&mut self.marks));
        self.grams.clear();
        for block in problem.smoothable() {
            let map = block.map.filter(|_| storage == Storage::Entries);
            let own = map
                .map(|map| map.apply_into(&probe, sized(&mut image, block.len)))
                .transpose()?
                .and_then(|()| mark(&image));
            let kept = earlier.next().filter(|(_, theirs)| own.is_some() && own == *theirs);
            self.maps.push(kept.map_or_else(|| Matrix::of(block.map, storage), |(map, _)| Ok(map))?);
            self.marks.push(own);
            self.grams.push(match (map, self.maps.last()) {
                (Some(map), Some(Matrix::Products)) => gram_multiple(map, &probe, &image)?,
                _ => None,
            });
        }
        let is_fixed =
            storage == Storage::Entries && problem.is_quadratic() != Some(false) && problem.as_distance().is_none();
        let is_offered = is_fixed && problem.hessian_product(anchor, &probe, sized(&mut image, anchor.len()))?;
        let own = is_offered.then(|| mark(&image)).flatten();
        if !(own.is_some() && own == self.loss_mark && self.hessian.constant && self.hessian.exact) {
            self.hessian = LossHessian::new(problem, anchor, storage)?;
        }
        (self.loss_mark, self.held_at) = (own, None);
        self.derivatives = self.maps.iter().map(|_| Derivative::default()).collect();
        Ok(self)
    }

    /// Whether the loss is quadratic, or seemed so.
    pub(crate) fn is_quadratic(&self) -> bool {
        self.hessian.constant
    }

    /// Whether the loss is convex, or its Hessian's form shows that it has no negative eigenvalue here.
    pub(crate) fn is_semidefinite(&self, problem: &Objective<'_>) -> bool {
        problem.is_convex() || self.hessian.is_plainly_semidefinite()
    }

    /// What the report says of the way that the system is solved.
    pub(crate) fn describe(&self, metric: &Metric) -> String {
        let unstored = (1..).zip(&self.maps).filter(|(_, map)| matches!(map, Matrix::Products));
        let mut reasons: Vec<String> =
            unstored.map(|(number, _)| format!("the map of term {number} is fast or too large to store")).collect();
        let others = [
            (!self.hessian.is_close(), "the loss's Hessian is fast or too large"),
            (self.hessian.is_close() && !self.hessian.exact, "the loss's Hessian is known only by products"),
            (metric.takes_differences(), "a prox offers no Jacobian"),
        ];
        reasons.extend(others.into_iter().filter(|other| other.0).map(|other| other.1.into()));
        if reasons.is_empty() {
            "factorisation".into()
        } else {
            format!("preconditioned conjugate gradients, since {}", reasons.join(" and "))
        }
    }

    /// Takes the loss's Hessian at `x`.
    pub(crate) fn move_to(&mut self, problem: &Objective<'_>, x: &[f64]) -> Result<(), Error> {
        self.normal.reset(x.len());
        self.held_at = None;
        self.hessian.refresh(problem, x)
    }

    /// Takes the loss's Hessian and each prox's Jacobian at the evaluated iterate.
    pub(crate) fn linearise(&mut self, problem: &Objective<'_>, metric: &Metric, at: &Descent) -> Result<(), Error> {
        self.move_to(problem, &at.current.x)?;
        let envelopes = at.current.envelopes.iter().zip(&at.smoothing).chain([(&self.kept.0, &self.kept.1)]);
        let blocks = problem.smoothable().zip(&metric.traits).zip(envelopes);
        for (derivative, ((block, traits), (envelope, smoothing))) in self.derivatives.iter_mut().zip(blocks) {
            let prox = (envelope.image(&at.current.x), envelope.nearest.as_slice(), smoothing);
            derivative.measure((problem, block), prox, traits.jacobian)?;
        }
        Ok(())
    }

    /// Takes every Jacobian as zero, at these levels. The system then majorises the envelopes.
    pub(crate) fn freeze(&mut self, problem: &Objective<'_>, levels: &[Smoothing]) {
        let blocks = self.derivatives.iter_mut().zip(problem.smoothable()).zip(levels);
        blocks.for_each(|((derivative, block), levels)| derivative.hold_all(block.len, levels));
    }

    /// Freezes the system at the anchor and factorises it, unless it stands so already. Says whether it is definite.
    /// A rough one may only majorise the loss, which leaves its flattest directions slow.
    pub(crate) fn hold(
        &mut self,
        problem: &Objective<'_>,
        anchor: &[f64],
        metric: &Metric,
        smoothing: &[Smoothing],
        (damping, is_rough): (f64, bool),
    ) -> Result<bool, Error> {
        let level = smoothing.first().map(|smoothing| smoothing.level);
        if level.is_none() || self.held_at != level {
            self.freeze(problem, smoothing);
            self.move_to(problem, anchor)?;
            // A block on the variable itself is as stiff as any other in every direction, and a transform is taken to be.
            // A diagonal loss is `λ` times as stiff. Only convex steps make up for the slow solves that this leaves.
            let is_even = self.maps.iter().any(|map| matches!(map, Matrix::Identity | Matrix::Products));
            let is_convex = metric.traits.iter().all(|traits| traits.convex);
            let is_anchored = is_convex && metric.is_curved_throughout && self.hessian.is_diagonal();
            let anchored = level.filter(|_| is_anchored).map(|level| metric.unit(0) / level);
            self.normal.condition = if is_even { Some(1.0) } else { anchored };
            let lumped = (is_rough && !is_even).then(|| self.hessian.lumped(anchor.len())).flatten();
            self.held_at = level.filter(|_| self.factorise_with(lumped, metric, damping));
        }
        Ok(self.held_at.is_some())
    }

    /// About how many splitting steps with the last factorisation take as long as a Newton step.
    pub(crate) fn step_cost(&self, metric: &Metric) -> f64 {
        let iterates = !self.explicit || metric.traits.iter().any(|traits| traits.decomposes);
        (STEP_SOLVES + self.factor.cost_in_solves(&self.normal)).max(if iterates { FACTORISATION as f64 } else { 0.0 })
    }

    /// Overwrites `out` with `∇²f d`, at the point that the system was moved to.
    pub(crate) fn loss_product(&mut self, problem: &Objective<'_>, d: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.hessian.product(problem, d, out)
    }

    /// The Jacobian of a block, if it is known entry by entry.
    pub(crate) fn jacobian(&self, block: usize) -> Option<&ProxJacobian> {
        self.derivatives[block].is_explicit().then_some(&self.derivatives[block].jacobian)
    }

    /// Assembles and factorises, with `damping` times the metric added. Says whether the matrix proved definite.
    pub(crate) fn factorise(&mut self, metric: &Metric, damping: f64) -> bool {
        self.factorise_with(None, metric, damping)
    }

    /// The same, perhaps with a diagonal in the place of the loss's Hessian.
    fn factorise_with(&mut self, lumped: Option<Vec<f64>>, metric: &Metric, damping: f64) -> bool {
        let (len, [weights, whole, _]) = (metric.columns.len(), &mut self.spare);
        update(sized(&mut self.damping, len), [&metric.columns], |_, [column]| damping * column);
        self.normal.reset(len);
        self.normal.diagonal().copy_from_slice(&self.damping);
        match &lumped {
            Some(sums) => {
                add_scaled(self.normal.diagonal(), 1.0, sums);
                self.normal.left_out = self.hessian.entries.len();
            }
            None => self.hessian.add_to(&mut self.normal),
        }
        self.explicit = self.hessian.exact && lumped.is_none();
        let mut guessed = 0.0;
        for ((map, derivative), rows) in self.maps.iter().zip(&self.derivatives).zip(&metric.rows) {
            let smoothing = &derivative.smoothing;
            update(sized(weights, rows.len()), [derivative.jacobian.entries()], |_, [slope]| 1.0 - slope);
            smoothing.divide(weights);
            map.add_gram(&mut self.normal, weights);
            for (coefficient, v) in derivative.jacobian.outers() {
                map.add_outer(&mut self.normal, (-coefficient / smoothing.level, v), (&mut self.sum, whole));
            }
            if matches!(map, Matrix::Identity) {
                update(self.normal.profile(), [rows], |sum, [unit]| sum + 1.0 / unit);
            } else if matches!(map, Matrix::Products) {
                // In the metric's units, this has the trace of the missing part.
                let share = sum([weights, rows], |[weight, row]| weight * row) / len as f64;
                add_scaled(self.normal.diagonal(), share, &metric.columns);
                guessed += share;
            }
            self.explicit &= derivative.is_explicit() && !matches!(map, Matrix::Products);
        }
        let trace = sum([self.normal.diagonal(), &metric.columns], |[entry, column]| entry / column) / len as f64;
        self.normal.condition = self.normal.condition.or((guessed > GUESSED * trace).then_some(1.0));
        let is_definite = self.factor.factorise(&self.normal);
        self.normal.condition = None;
        self.work += FACTORISATION * self.entries();
        is_definite
    }

    /// Keeps this share of the damping in the system. The factorisation, which could not resolve so little, then only
    /// preconditions the parts' own products.
    pub(crate) fn relax(&mut self, share: f64) {
        scale(&mut self.damping, share);
        self.explicit = false;
    }

    /// A direction of negative curvature of the undamped system with its loss at `x`, if conjugate gradients meet one.
    pub(crate) fn negative_direction(
        &mut self,
        problem: &Objective<'_>,
        x: &[f64],
        metric: &Metric,
    ) -> Result<Option<Vec<f64>>, Error> {
        let mut force = Random::new(0).vector(x.len());
        update(&mut force, [&metric.columns], |entry, [column]| entry * column.sqrt());
        self.relax(0.0);
        self.hessian.take_products_at(x);
        self.solve(problem, &mut force, EXPLORING)?;
        Ok(self.krylov.negative_direction().map(|(direction, _)| direction.to_vec()))
    }

    /// For a loss that declares itself quadratic, `rᵀH⁻¹r` with this multiple of the metric added to its Hessian `H`, if
    /// a factorisation proves that definite.
    pub(crate) fn decrement(&mut self, problem: &Objective<'_>, metric: &Metric, r: &[f64], shift: f64) -> Option<f64> {
        if problem.is_quadratic() != Some(true) || !self.hessian.exact || (shift < 0.0 && self.hessian.is_wide(r.len()))
        {
            return None;
        }
        self.normal.reset(r.len());
        self.held_at = None;
        add_scaled(self.normal.diagonal(), shift, &metric.columns);
        self.hessian.add_to(&mut self.normal);
        // With a place off the diagonal, the factorisation leaves no unknown out.
        self.normal.add_entry(0, r.len() - 1, 0.0);
        (self.factor.factorise(&self.normal) && self.factor.is_exact()).then(|| {
            let mut solved = r.to_vec();
            self.factor.solve(&self.normal, &mut solved, &mut self.scratch);
            dot(r, &solved)
        })
    }

    /// The loss's Hessian if it is a constant, dense matrix, and otherwise nothing.
    pub(crate) fn square(&self) -> &[f64] {
        self.hessian.square.as_deref().filter(|_| self.hessian.constant).unwrap_or_default()
    }

    /// The number of those entries, unless only a diagonal of the Hessian can be factorised.
    pub(crate) fn dense_entries(&self) -> Option<usize> {
        self.hessian.is_close().then_some(self.square().len())
    }

    /// About how many numbers one solve reads.
    pub(crate) fn entries(&self) -> u64 {
        self.normal.entries()
    }

    /// About how many numbers the factorisations and solves have read since the last call.
    pub(crate) fn take_work(&mut self) -> u64 {
        std::mem::take(&mut self.work)
    }

    /// What the last factorisation added to the diagonal.
    pub(crate) fn damping(&self) -> &[f64] {
        &self.damping
    }

    /// Whether the factorisation is of the maps and proxes themselves, and of a Hessian of the loss that is close.
    pub(crate) fn knows_maps(&self) -> bool {
        !self.maps.iter().any(|map| matches!(map, Matrix::Products)) && self.hessian.is_close()
    }

    /// Whether some map is held as a dense matrix.
    pub(crate) fn has_dense_rows(&self) -> bool {
        self.maps.iter().any(|map| matches!(map, Matrix::Dense(_)))
    }

    /// Whether the factorisation alone is close enough to the system for a step that the next one corrects.
    pub(crate) fn is_close(&self) -> bool {
        self.knows_maps() && !self.factor.is_diagonal()
    }

    pub(super) fn has_jacobian_by_products(&self) -> bool {
        !self.derivatives.iter().all(Derivative::is_explicit)
    }

    /// Whether the last factorisation was of all that the system has, if perhaps with the loss at another point.
    pub(crate) fn is_factorised(&self) -> bool {
        self.knows_maps() && !self.has_jacobian_by_products()
    }

    /// Whether every entry of the system is known.
    pub(crate) fn is_explicit(&self) -> bool {
        self.explicit
    }

    /// Whether [`precondition`](Self::precondition) is the solution but for rounding.
    pub(crate) fn is_direct(&self) -> bool {
        self.explicit && self.factor.is_whole()
    }

    /// Whether it leaves out only unknowns that barely move. A rough solve would leave them forces that seem to free them.
    pub(crate) fn is_pinning(&self) -> bool {
        self.explicit && self.factor.is_pinning()
    }

    /// Whether the factorisation leaves nothing out, though it may lose digits that conjugate gradients must take back.
    pub(crate) fn is_whole(&self) -> bool {
        self.explicit && (self.factor.is_whole() || self.normal.is_sparse())
    }

    /// Solves with the factorisation alone. Threads can share it.
    pub(crate) fn precondition(&self, x: &mut [f64], scratch: &mut Scratch) {
        self.factor.solve(&self.normal, x, scratch);
    }

    /// Replaces the right-hand side in [`direction`](Self::direction) by a Newton step.
    ///
    /// Along a flat direction the sign of the curvature is that of its rounding. A step that left out a negative one would
    /// promise little, however much lies along it.
    pub(super) fn direct(&mut self, problem: &Objective<'_>, effort: Effort) -> Result<(), Error> {
        let mut step = std::mem::take(&mut self.direction);
        let products = self.solve(problem, &mut step, effort)?;
        if let Some((flat, length)) = self.krylov.negative_direction().filter(|_| products > 0) {
            add_scaled(&mut step, length, flat);
        }
        self.direction = step;
        Ok(())
    }

    /// Replaces the right-hand side `b` by the solution. An effort of no steps takes the factorisation alone.
    pub(crate) fn solve(&mut self, problem: &Objective<'_>, b: &mut [f64], effort: Effort) -> Result<usize, Error> {
        let Self { hessian, derivatives, damping, normal, factor, scratch, spare: [image, change, pulled], .. } = self;
        let mut precondition = |b: &mut [f64]| {
            self.work += normal.entries();
            factor.solve(normal, b, scratch);
        };
        if (self.explicit && factor.is_exact()) || effort.steps == 0 {
            precondition(b);
            return Ok(0);
        }
        self.krylov.solve(b, effort, precondition, |direction, out| {
            hessian.product(problem, direction, out)?;
            update(out, [damping, direction], |out, [damping, d]| out + damping * d);
            for ((block, derivative), gram) in problem.smoothable().zip(&mut *derivatives).zip(&self.grams) {
                if let Some(gram) = gram.filter(|_| derivative.is_held && derivative.smoothing.by_row.is_empty()) {
                    add_scaled(out, gram / derivative.smoothing.level, direction);
                    continue;
                }
                block.apply(direction, sized(image, block.len))?;
                if !derivative.is_held {
                    derivative.apply((problem, block), image, sized(change, block.len))?;
                    add_scaled(image, -1.0, change);
                }
                block.add_adjoint(out, derivative.smoothing.factor_after_dividing(image), image, pulled)?;
            }
            Ok(())
        })
    }

    /// The factor by which the loss's curvature has changed since the metric was measured.
    pub(crate) fn drift(&mut self, problem: &Objective<'_>, x: &[f64], metric: &Metric) -> Result<f64, Error> {
        if self.hessian.constant {
            return Ok(1.0);
        }
        self.move_to(problem, x)?;
        let diagonal = self.hessian.diagonal(x.len());
        let mean = sum([&diagonal, &metric.columns], |[entry, column]| entry.abs() / column) / x.len() as f64;
        if metric.share_of_loss == 0.0 && mean > 0.0 {
            return Ok(f64::INFINITY);
        }
        let drifts = [mean / metric.share_of_loss, metric.geometric_mean(&diagonal) / metric.typical_share];
        let drifts = drifts.into_iter().filter(|drift| drift.is_normal());
        Ok(drifts.max_by(|a, b| a.ln().abs().total_cmp(&b.ln().abs())).unwrap_or(1.0))
    }
}
