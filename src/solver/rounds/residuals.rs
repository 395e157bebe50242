//! How far a round's point is from the optimality conditions. It steers the rounds, and no status rests on it.

use argmin::core::Error;

use crate::linalg::vector::{add_scaled, dot, largest_magnitude, sized, sum, update};
use crate::newton::{LEAST_SHARE, Metric};
use crate::problem::{Assessment, Descent, Objective};
use crate::solver::run::Run;
use crate::solver::work::Work;

/// The gap of a set's row that counts as closed by default, as a fraction of the row's size.
const GAP: f64 = 1e-9;

/// A penalty's gap matters only through the objective, which is measured too. It may be this many times as wide.
const PENALTY_ALLOWANCE: f64 = 1e3;

/// Gaps that a round no longer shrinks may be this many times as wide. They are what the arithmetic allows.
const STUCK_ALLOWANCE: f64 = 100.0;

/// A gap that a round leaves above this share of the last is slow.
const SLOW: f64 = 0.25;

/// The roundings of the largest scaled entry that a gradient's entry may hold.
const ROUNDINGS: f64 = 64.0;

/// Gaps this small are rounding, which a discontinuous penalty may count and no further round can remove.
const ROUNDED_GAP: f64 = 1e-13;

/// Rounds that follow a refused answer aim at this share of the usual errors.
const DEEPER: f64 = 0.1;

#[derive(Clone, Debug)]
pub(super) struct Residuals {
    pub(super) assessment: Assessment,
    /// The widest gap of a row as a fraction of that row's size, a penalty's being discounted.
    pub(super) widest: f64,
    /// The largest entry of `∇f + Σ Aᵀy` in the metric, beyond rounding, as a fraction of [`force`](Self::force).
    pub(super) stationarity: f64,
    /// The worst of those two and of the objective's relative error.
    pub(super) error: f64,
    /// The largest entry of `∇f` or of any `Aᵀy`, in the metric.
    pub(super) force: f64,
    /// The length of all `Ax − ζ` in the metric, and whether that is not much less than after the last round.
    pub(super) gap: f64,
    pub(super) is_slow: bool,
    /// The error of the objective that is allowed.
    pub(super) slack: f64,
    /// Whether smaller gaps are not needed, and whether the point is stationary too.
    pub(super) is_closed: bool,
    pub(super) is_solved: bool,
}

/// What rounding alone may leave in an entry of the iterate's gradient, in the metric. A linear loss has none, and with no
/// loss at all it is that of the multipliers.
pub(super) fn noise(problem: &Objective<'_>, descent: &Descent, metric: &Metric) -> f64 {
    let (x, share) = (&descent.current.x, if descent.current.slope == Some(0.0) { 1.0 } else { metric.share_of_loss });
    let largest = x.iter().zip(&metric.columns).fold(0.0, |largest, (x, column)| (x * x * column).max(largest));
    ROUNDINGS * problem.precision * share * largest.sqrt().max(LEAST_SHARE * metric.size)
}

impl Residuals {
    /// Measures the iterate, which has been linearised. Only the trial point and the warm start of `P0` change.
    pub(super) fn measure(run: &mut Run<'_>, last_gap: f64, is_deep: bool) -> Result<Self, Error> {
        let assessment = run.assess(&run.work.descent, run.settings.feasibility_tolerance)?;
        let Run { settings, problem, .. } = *run;
        let Work { descent, scales, model, .. } = &mut *run.work;
        let (metric, mut residual) = (&model.metric, descent.current.direction.clone());
        if descent.kept(problem).is_some() {
            // The normal of P0 is what its prox takes off a gradient step.
            let curvature = scales.lipschitz + scales.stiffness(&descent.smoothing);
            descent.forward(curvature);
            descent.backward(problem, curvature)?;
            update(&mut residual, [&descent.current.x, &descent.other.x], |_, [x, u]| curvature * (x - u));
        }
        let (current, terms) = (&descent.current, problem.terms().len());
        let (x, inside) = (current.x.as_slice(), current.inside(terms));
        let rows = metric.sizes(x, 0.0);

        let [mut gradient, mut pull, mut y, mut miss, mut spare] =
            [current.direction.clone(), vec![0.0; x.len()], vec![], vec![], vec![]];
        let (mut discounted, mut widest, mut gap, mut force) = (0.0_f64, 0.0_f64, 0.0, 0.0_f64);
        let (mut lagrangian, mut multiplier) = (current.loss + current.kept, 0.0_f64);
        for (index, ((block, envelope), smoothing)) in
            problem.smoothable().zip(&current.envelopes).zip(&descent.smoothing).enumerate()
        {
            let (y, miss, units) = (sized(&mut y, block.len), sized(&mut miss, block.len), &metric.rows[index]);
            envelope.multipliers(x, smoothing, y);
            envelope.miss(x, smoothing, miss);
            lagrangian += envelope.value + dot(y, miss);
            gap += sum([miss, units], |[miss, unit]| miss * miss / unit);
            pull.fill(0.0);
            block.add_adjoint(&mut pull, 1.0, y, &mut spare)?;
            add_scaled(&mut gradient, -1.0, &pull);
            force = force.max(metric.largest(&pull));
            update(y, [units], |y, [unit]| y * unit.sqrt());
            multiplier = multiplier.max(largest_magnitude(y));

            // What must be feasible is the point in the domain of P0, which for P0 itself it is.
            let binds = block.prox.is_set() && index < terms;
            block.apply(if binds { inside } else { x }, miss)?;
            let own = rows.widest(index, miss, &envelope.nearest);
            (widest, discounted) = (widest.max(own), discounted.max(if binds { own } else { own / PENALTY_ALLOWANCE }));
        }
        // A single term with no loss has no other force to be balanced against, only its own parts.
        force = force
            .max(metric.largest(&gradient))
            .max(LEAST_SHARE.sqrt() * multiplier * f64::from(current.slope == Some(0.0)));
        let noise = noise(problem, descent, metric);
        update(&mut residual, [&metric.columns], |entry, [column]| (entry.abs() / column.sqrt() - noise).max(0.0));
        let stationarity = largest_magnitude(&residual) / force.max(f64::MIN_POSITIVE);

        let (objective, len, depth) = (assessment.objective(), x.len() as f64, if is_deep { DEEPER } else { 1.0 });
        let tolerance = depth * settings.accuracy(problem.precision);
        let parts = sum([&gradient, x], |[g, x]| (g * x).abs()).max(current.magnitude).max(force * rows.typical);
        let scale = objective.abs().max(LEAST_SHARE * parts).max(len * noise * noise / tolerance);
        let primal_error = (objective - lagrangian).abs() / scale;
        let dual_error = sum([&residual, x, &metric.columns], |[r, x, column]| r * x.abs() * column.sqrt()) / scale;

        let is_slow = gap.sqrt() > SLOW * last_gap;
        let excuse = depth * if is_slow { STUCK_ALLOWANCE } else { 1.0 };
        let is_closed = discounted <= settings.gap_tolerance.unwrap_or(excuse * GAP).max(problem.precision)
            && assessment.feasible
            && (primal_error <= tolerance || (run.structure.has_patterns && widest <= excuse * ROUNDED_GAP));
        Ok(Self {
            assessment,
            widest: discounted,
            stationarity,
            error: discounted.max(stationarity).max(primal_error + dual_error),
            force,
            gap: gap.sqrt(),
            is_slow,
            slack: tolerance * scale,
            is_closed,
            is_solved: is_closed && stationarity <= tolerance && dual_error <= tolerance,
        })
    }
}
