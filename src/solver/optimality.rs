//! How far a point and its multipliers are from meeting the optimality conditions. Every figure is free of units.

use argmin::core::Error;

use super::descent::Descent;
use super::scales::Scales;
use super::{Acceleration, Run};
use crate::linalg::vector::{add_scaled, dot, largest_magnitude, norm, sized, squared_norm, sum, update};
use crate::newton::Metric;
use crate::problem::{Assessment, Standard};

/// The gap of a set's row that counts as closed by default, as a fraction of the row's size.
const GAP: f64 = 1e-9;

/// A penalty's gap matters only through the objective, which is measured too. It may be this many times as wide.
const PENALTY_ALLOWANCE: f64 = 1e3;

/// Gaps that a round no longer shrinks may be this many times as wide. They are what the arithmetic allows.
const STUCK_ALLOWANCE: f64 = 100.0;

/// A gap that a round leaves above this share of the last is slow.
const SLOW: f64 = 0.25;

/// A row counts as no larger than this many times one plus the largest in its term, as far as rounding allows: down to
/// the second share of its size. Large variables would otherwise excuse a gap that is wide in the user's own units.
const SPREAD: f64 = 5.0;
const RESOLVED: f64 = 1e-5;

/// The roundings of the largest scaled entry that a gradient's entry may hold.
pub(super) const ROUNDINGS: f64 = 64.0;

/// An objective or a point counts as at least this share of its parts, or of its earlier size, where those cancel.
pub(super) const LEAST_SHARE: f64 = 1e-6;

/// Gaps this small are rounding, which a discontinuous penalty may count and no further round can remove.
const ROUNDED_GAP: f64 = 1e-13;

/// Multipliers prove a problem infeasible once they exclude every point within this many lengths of the iterate.
const EXCLUDED: f64 = 1e6;

/// A penalty with bounds counts in that proof once its multipliers outweigh its value by this factor.
const DOMINANCE: f64 = 1e3;

#[derive(Clone, Debug)]
pub(super) struct Optimality {
    pub(super) assessment: Assessment,
    /// The widest gap of a row as a fraction of that row's size, a penalty's being discounted.
    pub(super) feasibility: f64,
    /// The largest entry of `∇f + Σ Aᵀy` in the metric, as a fraction of [`force`](Self::force).
    pub(super) stationarity: f64,
    /// The distance of the objective from the Lagrangian and of that from the dual function, over the objective.
    pub(super) objective_error: f64,
    /// The largest entry of `∇f` or of any `Aᵀy`, in the metric.
    pub(super) force: f64,
    /// The length of all `Ax − ζ` in the metric, and whether that is not much less than after the last round.
    pub(super) gap: f64,
    pub(super) is_slow: bool,
    /// No point within this many lengths of the iterate meets convex constraints.
    pub(super) infeasible_within: f64,
    /// The error of the objective that is allowed.
    pub(super) slack: f64,
    /// Whether smaller gaps are not needed, and whether the point is stationary too.
    pub(super) is_closed: bool,
    pub(super) is_solved: bool,
}

/// The size of the iterate's entries in the metric: typical, and largest.
pub(super) fn sizes(x: &[f64], metric: &Metric, scales: &Scales) -> (f64, f64) {
    let (len, columns) = (x.len() as f64, metric.columns.as_slice());
    let least =
        LEAST_SHARE * (metric.size).min(scales.longest.max(norm(x)) * (sum([columns], |[column]| column)).sqrt() / len);
    let least = if least > 0.0 { least } else { LEAST_SHARE * metric.size };
    let typical = (sum([x, columns], |[x, column]| x * x * column) / len).sqrt().max(least);
    (typical, x.iter().zip(columns).fold(typical, |largest, (x, column)| largest.max(x.abs() * column.sqrt())))
}

/// The largest entry of a gradient, in the metric.
pub(super) fn scaled_size(gradient: &[f64], metric: &Metric) -> f64 {
    gradient
        .iter()
        .zip(&metric.columns)
        .fold(0.0, |largest, (entry, column)| (entry * entry / column).max(largest))
        .sqrt()
}

/// What rounding alone may leave in an entry of the iterate's gradient, in the metric. A linear loss has none, and with no
/// loss at all it is that of the multipliers.
pub(super) fn gradient_noise(run: Run<'_>, descent: &Descent, metric: &Metric, largest: f64) -> f64 {
    let share = if descent.current.slope == Some(0.0) { 1.0 } else { metric.share_of_loss };
    ROUNDINGS * run.problem.precision * largest * share
}

/// The tolerance on stationarity. Steps that only the cost guides resolve no more than the root of its rounding.
pub(super) fn tolerance(run: Run<'_>) -> f64 {
    let schedule = &run.settings.tolerance;
    let floor = if schedule.floor > 0.0 { schedule.floor } else { schedule.at(run.settings.stages - 1) };
    let resolved = if run.settings.acceleration == Acceleration::Newton { 0.0 } else { f64::EPSILON.sqrt() };
    floor.max(ROUNDINGS * run.problem.precision.max(resolved))
}

impl Optimality {
    /// Measures the iterate, which has been linearised. Only the trial point and the warm start of `P0` change.
    pub(super) fn measure(
        run: Run<'_>,
        descent: &mut Descent,
        metric: &Metric,
        scales: &Scales,
        last_gap: f64,
    ) -> Result<Self, Error> {
        let Run { settings, problem } = run;
        let mut residual = descent.current.direction.clone();
        let mut force = 0.0_f64;
        if descent.kept(problem).is_some() {
            // The normal of P0 is what its prox takes off a gradient step.
            let curvature = scales.lipschitz + scales.stiffness(&descent.smoothing);
            descent.forward(curvature);
            descent.backward(problem, curvature)?;
            update(&mut residual, [&descent.current.x, &descent.other.x], |_, [x, u]| curvature * (x - u));
        }
        let (current, smoothing) = (&descent.current, &descent.smoothing);
        let (x, inside) = (current.x.as_slice(), current.inside(problem.terms().len()));
        let (typical, largest) = sizes(x, metric, scales);
        let allowance = settings.feasibility_tolerance * scales.extent(norm(inside));
        let assessment =
            Assessment::new(problem, current, smoothing, Standard { norms: &scales.norms, allowance, literal: false })?;

        let [mut gradient, mut pull, mut y, mut miss, mut spare] =
            [current.direction.clone(), vec![0.0; x.len()], vec![], vec![], vec![]];
        // The sum of the constraints' normals, which begins with that of a kept P0.
        let mut normal = vec![0.0; x.len()];
        if descent.kept(problem).is_some_and(|prox| prox.is_set()) {
            update(&mut normal, [&residual, &current.direction], |_, [residual, g]| residual - g);
        }
        let (mut feasibility, mut gap, mut widest) = (0.0_f64, 0.0, 0.0_f64);
        let (mut lagrangian, mut separation, mut multiplier) = (current.loss + current.kept, 0.0, 0.0_f64);
        for (((block, envelope), smoothing), units) in
            problem.smoothable().zip(&current.envelopes).zip(smoothing).zip(&metric.rows)
        {
            let (y, miss) = (sized(&mut y, block.len), sized(&mut miss, block.len));
            envelope.multipliers(x, smoothing, y);
            envelope.miss(x, smoothing, miss);
            lagrangian += envelope.value + dot(y, miss);
            pull.fill(0.0);
            block.add_adjoint(&mut pull, 1.0, y, &mut spare)?;
            add_scaled(&mut gradient, -1.0, &pull);
            if block.prox.is_set() || block.prox.separable().is_some_and(|view| view.is_bounded()) {
                separation += dot(y, miss) - DOMINANCE * envelope.value.abs();
                add_scaled(&mut normal, 1.0, &pull);
            }
            force = force.max(scaled_size(&pull, metric));
            update(y, [units], |y, [unit]| y * unit.sqrt());
            multiplier = multiplier.max(largest_magnitude(y));
            update(y, [miss, units], |_, [miss, unit]| miss / unit.sqrt());
            gap += squared_norm(y);

            // What must be feasible is the point in the domain of P0, which for P0 itself it is.
            let is_kept = std::ptr::eq(envelope.nearest.as_slice(), inside);
            let binds = block.prox.is_set() && !is_kept;
            if binds {
                block.apply(inside, miss)?;
                add_scaled(miss, -1.0, &envelope.nearest);
            }
            let most = SPREAD * (1.0 + largest_magnitude(&envelope.nearest));
            update(miss, [&envelope.nearest, units], |miss, [nearest, unit]| {
                let size = typical * unit.sqrt();
                miss / nearest.abs().max(if binds { size.min(most.max(RESOLVED * size)) } else { size })
            });
            widest = widest.max(largest_magnitude(miss));
            feasibility = feasibility.max(largest_magnitude(miss) / if binds { 1.0 } else { PENALTY_ALLOWANCE });
        }
        // A single term with no loss has no other force to be balanced against, only its own parts.
        force = force
            .max(scaled_size(&gradient, metric))
            .max(LEAST_SHARE.sqrt() * multiplier * f64::from(current.slope == Some(0.0)));
        let noise = gradient_noise(run, descent, metric, largest);
        update(&mut residual, [&metric.columns], |entry, [column]| (entry.abs() / column.sqrt() - noise).max(0.0));
        let stationarity = largest_magnitude(&residual) / force.max(f64::MIN_POSITIVE);

        let (objective, len, tolerance) = (assessment.objective(), x.len() as f64, tolerance(run));
        let parts = sum([&gradient, x], |[g, x]| (g * x).abs()).max(current.magnitude).max(force * typical);
        let scale = objective.abs().max(LEAST_SHARE * parts).max(len * (noise / tolerance).powi(2) * tolerance);
        let primal_error = (objective - lagrangian).abs() / scale;
        let dual_error = sum([&residual, x, &metric.columns], |[r, x, column]| r * x.abs() * column.sqrt()) / scale;

        // For any feasible z, convexity gives (Aᵀy)·(z − x) ≤ −y·(Ax − ζ) over the constraints.
        update(&mut normal, [&metric.columns], |entry, [column]| entry / column.sqrt());
        let pulled = norm(&normal) + ROUNDINGS * f64::EPSILON * multiplier;
        let infeasible_within = separation / pulled / (typical * len.sqrt() + gap.sqrt());

        let is_slow = gap.sqrt() > SLOW * last_gap;
        let excuse = if is_slow { STUCK_ALLOWANCE } else { 1.0 };
        let is_closed = feasibility <= settings.gap_tolerance.unwrap_or(excuse * GAP).max(problem.precision)
            && assessment.feasible
            && (primal_error <= tolerance || widest <= excuse * ROUNDED_GAP);
        Ok(Self {
            assessment,
            feasibility,
            stationarity,
            objective_error: primal_error + dual_error,
            force,
            gap: gap.sqrt(),
            is_slow,
            infeasible_within,
            slack: tolerance * scale,
            is_closed,
            is_solved: is_closed && stationarity <= tolerance && dual_error <= tolerance,
        })
    }

    /// The worst of the three errors.
    pub(super) fn error(&self) -> f64 {
        self.feasibility.max(self.stationarity).max(self.objective_error)
    }

    pub(super) fn proves_infeasible(&self) -> bool {
        !self.assessment.feasible && self.infeasible_within >= EXCLUDED
    }
}
