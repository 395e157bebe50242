//! Newton steps on `F_λ`.
//!
//! Where a prox is locally constant its envelope has curvature `1/λ`, and elsewhere about none. So the step solves
//! `(∇²f + Σ AᵀWA/λ) d = −g` on the coordinates that `P0` leaves free, `W` being that pattern. The envelopes' part is a
//! band matrix. With a diagonal `∇²f` it is factorised whole, and otherwise it preconditions conjugate gradients.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::descent::{Descent, Step};
use super::scales::Scales;
use crate::linalg::band::Band;
use crate::linalg::vector::{add_scaled, dot, sized, squared_distance, update};
use crate::loss::Loss;
use crate::problem::{Hessian, Objective};

/// The widest band worth factorising at every step.
const WIDEST: usize = 24;

const CONJUGATE_GRADIENT_STEPS: usize = 100;

const HALVINGS: u32 = 6;

/// The least damping, as a fraction of the loss's curvature.
const LEAST_DAMPING: f64 = 1e-10;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Newton {
    /// Some part of the problem does not offer what the step needs.
    unavailable: bool,
    /// Curvature added to the loss's own and to each penalty's, as a fraction of a bound on it. It grows when steps are
    /// too long.
    damping: f64,
    /// The remaining fields live within one iteration.
    #[serde(skip)]
    predicted: bool,
    #[serde(skip)]
    exhausted: bool,
    #[serde(skip)]
    system: System,
}

#[derive(Clone, Debug, Default)]
struct System {
    width: Option<usize>,
    band: Band,
    /// The prox-gradient point, whose signs the step keeps.
    anchor: Vec<f64>,
    /// 1 for each coordinate that `P0` lets move, 0 for the others.
    free: Vec<f64>,
    /// Minus the gradient on the free coordinates, and then the step.
    step: Vec<f64>,
    pattern: Vec<f64>,
    row: Vec<(usize, f64)>,
    /// The length of the prox-gradient step.
    length: f64,
    /// The decrease that the quadratic model promises.
    promised: f64,
    hessian: Hessian,
    krylov: [Vec<f64>; 5],
}

impl Newton {
    pub(super) fn is_available(&self) -> bool {
        !self.unavailable
    }

    /// Whether the last step was not tried because its model promised nothing.
    pub(super) fn is_exhausted(&self) -> bool {
        self.exhausted
    }

    pub(super) fn forget_prediction(&mut self) {
        self.predicted = false;
    }

    /// Prepares the first step of a stage from the pattern of the last one, whose levels were `earlier`. At the new
    /// level the old gaps are ten times too wide, and would hide that pattern.
    pub(super) fn predict(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        scales: &Scales,
        earlier: &[f64],
    ) -> Result<(), Error> {
        self.predicted = self.solve(problem, descent, scales, Some(earlier))?;
        Ok(())
    }

    /// Takes a Newton step, shortened if need be, if one descends.
    pub(super) fn step(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        scales: &Scales,
        negligible: f64,
    ) -> Result<Option<Step>, Error> {
        self.exhausted = false;
        if std::mem::take(&mut self.predicted) {
            if let Some(step) = self.search(problem, descent, scales, 0)? {
                return Ok(Some(Step { provisional: true, ..step }));
            }
        }
        if !self.solve(problem, descent, scales, None)? {
            return Ok(None);
        }
        self.exhausted = self.system.promised <= negligible;
        let step = self.search(problem, descent, scales, if self.exhausted { 0 } else { HALVINGS })?;
        let factor = if step.is_some_and(|step| step.backtracks == 0) { 0.1 } else { 10.0 };
        self.damping = (self.damping.max(1e-5 * f64::from(factor > 1.0)) * factor).min(1.0);
        Ok(step)
    }

    /// Builds and solves the system. Returns whether that gave a step.
    fn solve(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        scales: &Scales,
        earlier: Option<&[f64]>,
    ) -> Result<bool, Error> {
        self.unavailable = self.unavailable || !self.system.fits(problem, descent);
        if self.unavailable {
            return Ok(false);
        }
        let damping = self.damping.max(LEAST_DAMPING) * scales.curvature;
        let system = &mut self.system;
        system.gradient(problem, descent, scales, earlier)?;
        system.assemble(problem, descent, scales.curvature, damping, earlier)?;
        if !system.band.factorise(&system.free) {
            return Ok(false);
        }
        if problem.as_distance().is_some() {
            let descent_direction = sized(&mut descent.scratch[1], system.step.len());
            descent_direction.copy_from_slice(&system.step);
            system.band.solve(&mut system.step);
            system.promised = 0.5 * dot(&system.step, descent_direction);
        } else {
            system.conjugate_gradients(problem, &descent.current.x, scales.curvature, damping)?;
        }
        Ok(system.promised.is_finite())
    }

    fn search(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        scales: &Scales,
        halvings: u32,
    ) -> Result<Option<Step>, Error> {
        let curvature = scales.curvature + scales.stiffness(&descent.smoothing);
        for backtracks in 0..=halvings {
            let fraction = 0.5f64.powi(backtracks as i32);
            self.system.place(problem, descent, fraction, curvature)?;
            let length = descent.try_point(problem, true)?;
            // The least damping is the least curvature that the step can have assumed.
            if descent.descends(LEAST_DAMPING * scales.curvature, length) && descent.other.cost < descent.current.cost {
                descent.accept(problem, 0)?;
                let residual = curvature * self.system.length;
                return Ok(Some(Step {
                    length,
                    curvature: 1.0 / fraction,
                    residual,
                    backtracks,
                    provisional: backtracks > 0,
                    stalled: false,
                }));
            }
        }
        Ok(None)
    }
}

impl System {
    /// Whether every prox offers its curvature and every map lies in a narrow band.
    fn fits(&mut self, problem: &Objective<'_>, descent: &Descent) -> bool {
        if self.width.is_some() {
            return true;
        }
        let x = &descent.current.x;
        if problem.kept().is_some_and(|prox| !prox.curvature(x, 1.0, sized(&mut self.free, x.len()))) {
            return false;
        }
        let mut width = 0;
        for (term, envelope) in problem.terms().iter().zip(&descent.current.envelopes) {
            if !term.prox.curvature(&envelope.nearest, 1.0, sized(&mut self.pattern, term.len)) {
                return false;
            }
            for index in 0..if term.map.stencil().is_some() { term.len.min(1) } else { term.len } {
                self.row.clear();
                let known = term.map.row(index, &mut self.row);
                let columns = self.row.iter().map(|entry| entry.0);
                let (first, last) = (columns.clone().min().unwrap_or(0), columns.max().unwrap_or(0));
                width = width.max(last - first);
                if !known || last >= x.len() || width > WIDEST {
                    return false;
                }
            }
        }
        self.width = Some(width);
        true
    }

    /// Finds the free coordinates, and minus the gradient on them, from a prox-gradient step.
    fn gradient(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        scales: &Scales,
        earlier: Option<&[f64]>,
    ) -> Result<(), Error> {
        let len = descent.current.x.len();
        let mut curvature = scales.curvature + scales.stiffness(&descent.smoothing);
        if let Some((earlier, smoothing)) = earlier.and_then(|levels| levels.first()).zip(descent.smoothing.first()) {
            curvature = (curvature * smoothing.level / earlier).max(scales.curvature);
        }
        let Some(prox) = problem.kept() else {
            sized(&mut self.free, len).fill(1.0);
            update(sized(&mut self.step, len), [&descent.current.direction], |_, [d]| -d);
            self.length = crate::linalg::vector::norm(&self.step) / curvature;
            return Ok(());
        };
        descent.forward(curvature);
        descent.backward(problem, curvature)?;
        std::mem::swap(&mut self.anchor, &mut descent.other.x);
        let x = &descent.current.x;
        prox.curvature(&self.anchor, 1.0 / curvature, sized(&mut self.free, len));
        update(&mut self.free, [], |held, []| f64::from(held < 1.0));
        update(sized(&mut self.step, len), [x, &self.anchor, &self.free], |_, [x, u, free]| free * curvature * (u - x));
        self.length = squared_distance(x, &self.anchor).sqrt();
        Ok(())
    }

    /// Builds the band matrix. For a prediction, also adds the pull that the new levels put on the old gaps.
    fn assemble(
        &mut self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        curvature: f64,
        damping: f64,
        earlier: Option<&[f64]>,
    ) -> Result<(), Error> {
        let Descent { current, smoothing, scratch: [_, pulled], .. } = descent;
        let (len, width) = (current.x.len(), self.width.unwrap_or(0));
        match problem.as_distance() {
            Some((_, Some(weights))) => self.band.reset(len, width, |i| weights[i].max(damping)),
            Some((_, None)) => self.band.reset(len, width, |_| 1.0),
            None => self.band.reset(len, width, |_| curvature),
        }
        for (index, ((term, envelope), smoothing)) in
            problem.terms().iter().zip(&current.envelopes).zip(&*smoothing).enumerate()
        {
            let (level, stiffness) = (earlier.map_or(smoothing.level, |levels| levels[index]), 1.0 / smoothing.level);
            term.prox.curvature(&envelope.nearest, level, sized(&mut self.pattern, term.len));
            if earlier.is_none() && damping > LEAST_DAMPING * curvature && term.prox.separable().is_some() {
                // An entry that follows its point has no curvature, and so overshoots the narrow zone where it would
                // stay put. Damping lends it a share of the curvature of the parabola about zero that has its slope.
                let (share, parts) = (damping / curvature, [envelope.image(&current.x), &envelope.nearest]);
                update(&mut self.pattern, parts, |weight, [image, nearest]| {
                    weight.max(share * ((image - nearest) / image).min(1.0))
                });
            }
            match term.map.stencil() {
                _ if term.len == 0 => continue,
                Some(stencil) => self.band.add_stencil(stiffness, &self.pattern, stencil),
                None => {
                    for (index, weight) in self.pattern.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                        self.row.clear();
                        term.map.row(index, &mut self.row);
                        self.band.add_outer(stiffness * weight, &self.row);
                    }
                }
            }
            if earlier.is_some() {
                let parts = [envelope.image(&current.x), &envelope.nearest];
                update(&mut self.pattern, parts, |weight, [image, nearest]| weight * (image - nearest));
                term.map.adjoint_into(&self.pattern, sized(pulled, len))?;
                let extra = stiffness - 1.0 / level;
                update(&mut self.step, [pulled, &self.free], |step, [pulled, free]| step - free * extra * pulled);
            }
        }
        Ok(())
    }

    /// Solves with the true `∇²f`, preconditioned by the band matrix `M`, which has `curvature · I` in its place. The
    /// product with `M` follows from the recurrence, so the maps are not applied.
    fn conjugate_gradients(
        &mut self,
        problem: &Objective<'_>,
        x: &[f64],
        curvature: f64,
        damping: f64,
    ) -> Result<(), Error> {
        let [residual, preconditioned, search, banded, product] =
            self.krylov.each_mut().map(|vector| sized(vector, x.len()));
        residual.copy_from_slice(&self.step);
        for vector in [&mut *self.step, search, banded] {
            vector.fill(0.0);
        }
        self.hessian.reset();
        self.promised = 0.0;
        let (mut previous, mut first) = (f64::INFINITY, None);
        for _ in 0..CONJUGATE_GRADIENT_STEPS {
            preconditioned.copy_from_slice(residual);
            self.band.solve(preconditioned);
            let size = dot(residual, preconditioned);
            if size <= 1e-6 * *first.get_or_insert(size) {
                break;
            }
            let carried = size / std::mem::replace(&mut previous, size);
            update(search, [preconditioned], |search, [z]| z + carried * search);
            update(banded, [residual], |banded, [r]| r + carried * banded);
            self.hessian.product(problem, x, search, product)?;
            update(product, [banded, search, &self.free], |h, [m, p, free]| free * (m + h + (damping - curvature) * p));
            let bend = dot(search, product);
            if bend.is_nan() || bend <= 0.0 {
                // The loss is concave this way, where the preconditioner's own step is safe.
                add_scaled(&mut self.step, 1.0, preconditioned);
                self.promised += 0.5 * size;
                break;
            }
            add_scaled(&mut self.step, size / bend, search);
            add_scaled(residual, -size / bend, product);
            self.promised += 0.5 * size * size / bend;
        }
        Ok(())
    }

    /// Makes the trial point this `fraction` of the step, brought back into the piece of `P0` that it was made for.
    fn place(
        &self,
        problem: &Objective<'_>,
        descent: &mut Descent,
        fraction: f64,
        curvature: f64,
    ) -> Result<(), Error> {
        let (x, trial) = (&descent.current.x, &mut descent.other);
        let Some(prox) = problem.kept() else {
            update(sized(&mut trial.x, x.len()), [x, &self.step], |_, [x, d]| x + fraction * d);
            trial.kept = 0.0;
            return Ok(());
        };
        let separable = prox.separable();
        let kinked = separable.is_some_and(|separable| separable.has_kink());
        let (lower, upper) = separable.map_or((f64::NEG_INFINITY, f64::INFINITY), |part| (part.lower, part.upper));
        update(
            sized(&mut trial.direction, x.len()),
            [x, &self.step, &self.anchor, &self.free],
            |_, [x, d, u, free]| {
                let moved = if free == 0.0 { u } else { x + fraction * d };
                if kinked && moved * u < 0.0 { 0.0 } else { moved }.max(lower).min(upper)
            },
        );
        if separable.is_none() && prox.is_set() {
            return descent.backward(problem, curvature);
        }
        std::mem::swap(&mut trial.x, &mut trial.direction);
        trial.kept = prox.value(&trial.x)?;
        Ok(())
    }
}
