//! The dual of the nearest correlation problem, and the semismooth Newton step on it.
//!
//! Write each weight as `c + e`, with `c` the least of them. Then `X = (M + U)₊` at the minimiser `U` of
//!
//! ```text
//! θ(U) = ½‖(M + U)₊‖² − ⟨U, M⟩ + ½ Σ (c/eᵢⱼ) Uᵢⱼ²
//! ```
//!
//! A fixed entry, like the diagonal, has an infinite `e`. An entry whose `e` is zero has no multiplier. With equal
//! weights this is the method of Qi and Sun, "A quadratically convergent Newton method for computing the nearest
//! correlation matrix".

use argmin::core::Error;

use crate::deadline;
use crate::linalg::dense::{View, product, product_of, symmetrise};
use crate::linalg::factor::{Spectrum, eigen};
use crate::linalg::krylov::{ConjugateGradients, Effort};
use crate::linalg::vector::{add_scaled, dot, largest_magnitude, norm, scale, sum, update};

/// The residual at which a Newton system counts as solved: this fraction of the first, or less as the gradient shrinks,
/// which keeps the convergence quadratic.
const FORCING: f64 = 0.03;
const MOST_PRODUCTS: usize = 200;

/// The Hessian can be singular. It is shifted by the squared gradient, which vanishes fast enough to follow a dual that
/// has no minimiser, but by no more than this.
const MOST_SHIFT: f64 = 1e-6;

/// The line search: Armijo's fraction of the predicted fall, and the halvings of the step.
const ARMIJO: f64 = 1e-4;
const HALVINGS: usize = 12;

/// The relative rounding error of a decomposition.
pub(super) const ROUNDING: f64 = 50.0 * f64::EPSILON;

/// `θ`, for an `M` whose diagonal is the one wanted.
pub(super) struct Dual {
    size: usize,
    target: Vec<f64>,
    /// Each entry's `c/e`, infinite where it has no multiplier. Empty where only the diagonal has any, and then a dual
    /// vector holds only the diagonal.
    compliance: Vec<f64>,
}

/// `θ` at a point.
pub(super) struct Point {
    pub(super) multipliers: Vec<f64>,
    pub(super) gradient: Vec<f64>,
    value: f64,
    /// That of `M + U`.
    pub(super) spectrum: Spectrum,
}

impl Point {
    /// The rank of the primal point.
    pub(super) fn rank(&self) -> usize {
        self.spectrum.values.partition_point(|value| *value > 0.0)
    }

    /// The least gradient entry that rounding would show.
    pub(super) fn noise(&self) -> f64 {
        ROUNDING * largest_magnitude(&self.spectrum.values)
    }

    /// Writes the primal point `(M + U)₊`.
    pub(super) fn primal(&self, out: &mut [f64]) {
        let (Spectrum { values, vectors }, rank) = (&self.spectrum, self.rank());
        let positive = Spectrum { values: values[..rank].to_vec(), vectors: vectors[..rank * values.len()].to_vec() };
        positive.expand(values.len(), |value| value, out);
    }
}

impl Dual {
    pub(super) fn new(size: usize, target: Vec<f64>, compliance: Vec<f64>) -> Self {
        Self { size, target, compliance }
    }

    pub(super) fn is_diagonal(&self) -> bool {
        self.compliance.is_empty()
    }

    /// The length of a dual vector.
    pub(super) fn len(&self) -> usize {
        self.compliance.len().max(self.size)
    }

    /// Adds `c/e` times `v` to `out`, and clears the entries that have no multiplier.
    fn add_compliance(&self, v: &[f64], out: &mut [f64]) {
        if !self.is_diagonal() {
            update(out, [v, &self.compliance], |out, [v, k]| if k == f64::INFINITY { 0.0 } else { out + k * v });
        }
    }

    /// The best point on the line through `multipliers` along the identity, where the eigenvectors do not change.
    pub(super) fn at(&self, multipliers: &[f64]) -> Result<Point, Error> {
        let (size, mut matrix, mut multipliers) = (self.size, self.target.clone(), multipliers.to_vec());
        let stride = if self.is_diagonal() { size + 1 } else { 1 };
        matrix.iter_mut().step_by(stride).zip(&multipliers).for_each(|(entry, multiplier)| *entry += multiplier);
        let mut spectrum = eigen(&matrix, size)?;

        // The best shift gives the positive part the trace that is wanted.
        let (trace, mut total) = (self.target.iter().step_by(size + 1).sum::<f64>(), 0.0);
        let shifts = spectrum.values.iter().zip(1..).map(|(value, count)| {
            total += value;
            (trace - total) / f64::from(count)
        });
        let shift = shifts.fold(f64::INFINITY, f64::min);
        spectrum.values.iter_mut().for_each(|value| *value += shift);
        multipliers.iter_mut().step_by((size + 1) / stride).for_each(|multiplier| *multiplier += shift);

        let mut point = Point { multipliers, gradient: vec![0.0; self.len()], value: 0.0, spectrum };
        let mut gradient = std::mem::take(&mut point.gradient);
        let Point { multipliers, spectrum: Spectrum { values, vectors }, .. } = &point;
        let positive = &values[..point.rank()];
        if self.is_diagonal() {
            for (vector, value) in vectors.chunks_exact(size).zip(positive) {
                update(&mut gradient, [vector], |total, [entry]| total + value * entry * entry);
            }
        } else {
            point.primal(&mut gradient);
        }
        let mut value = 0.5 * dot(positive, positive);
        for ((slope, target), multiplier) in
            gradient.iter_mut().zip(self.target.iter().step_by(stride)).zip(multipliers)
        {
            *slope -= target;
            value -= multiplier * target;
        }
        self.add_compliance(multipliers, &mut gradient);
        value += 0.5 * sum([&self.compliance, multipliers], |[k, u]| if u == 0.0 { 0.0 } else { k * u * u });
        Ok(Point { gradient, value, ..point })
    }

    /// A Newton step with a line search. It gives the argument of [`at`](Self::at) and its result, or nothing if `θ`
    /// would not fall.
    pub(super) fn step(&self, from: &Point) -> Result<Option<(Vec<f64>, Point)>, Error> {
        let mut direction = self.direction(from)?;
        let noise = ROUNDING * dot(&from.spectrum.values, &from.spectrum.values);
        for _ in 0..HALVINGS {
            deadline::check()?;
            let mut trial = from.multipliers.clone();
            add_scaled(&mut trial, -1.0, &direction);
            let point = self.at(&trial)?;
            let (fall, wanted) = (from.value - point.value, ARMIJO * dot(&from.gradient, &direction));
            if fall >= wanted.max(noise) || (fall >= -noise && norm(&point.gradient) < norm(&from.gradient)) {
                return Ok(Some((trial, point)));
            }
            scale(&mut direction, 0.5);
        }
        Ok(None)
    }

    /// A bound on how far the feasible `x` is above the optimum, as a fraction of its distance. Its diagonal is not read.
    pub(super) fn relative_gap(&self, point: &Point, x: &[f64]) -> f64 {
        let weight = |at: usize| 1.0 + self.compliance.get(at).map_or(0.0, |compliance| 1.0 / compliance);
        let below = (0..self.size).flat_map(|i| i * self.size..i * self.size + i);
        let distance: f64 = below.map(|at| weight(at) * (x[at] - self.target[at]).powi(2)).sum();
        let energy = dot(&self.target, &self.target);
        (distance - (0.5 * energy - point.value) + ROUNDING * energy) / distance
    }

    /// Whether the point shows that no semidefinite matrix has the diagonal and the fixed entries. Any `U` that is zero
    /// elsewhere has `⟨U, M⟩ ≤ λ_max(U)·trace` if one does. The multipliers of a diverging run break that, and so does
    /// the direction in which they go.
    pub(super) fn proves_infeasibility(&self, point: &Point) -> Result<bool, Error> {
        let trace = self.target.iter().step_by(self.size + 1).sum::<f64>();
        for (sign, vector) in [(1.0, &point.multipliers), (-1.0, &point.gradient)] {
            let mut held = self.compliance.clone();
            update(&mut held, [vector], |compliance, [entry]| if compliance == 0.0 { sign * entry } else { 0.0 });
            let highest = eigen(&held, self.size)?.values[0] + ROUNDING * norm(&held);
            if dot(&held, &self.target) > highest * trace {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The step to subtract, by conjugate gradients with a diagonal preconditioner.
    fn direction(&self, point: &Point) -> Result<Vec<f64>, Error> {
        let (jacobian, length) = (Jacobian::new(point, self.is_diagonal()), norm(&point.gradient));
        let (shift, forcing) = ((length * length).min(MOST_SHIFT), FORCING.min(length.sqrt()));
        let mut diagonal = jacobian.diagonal(self.len());
        update(&mut diagonal, [], |entry, []| entry.max(ROUNDING) + shift);
        if !self.is_diagonal() {
            add_scaled(&mut diagonal, 1.0, &self.compliance);
        }
        let (mut step, effort) = (point.gradient.clone(), Effort::new(forcing, MOST_PRODUCTS));
        let precondition = |residual: &mut [f64]| update(residual, [&diagonal], |entry, [own]| entry / own);
        ConjugateGradients::default().solve(&mut step, effort, precondition, |search, image| {
            jacobian.apply(search, image);
            add_scaled(image, shift, search);
            self.add_compliance(search, image);
            Ok(())
        })?;
        Ok(step)
    }
}

/// The derivative of the projection on the semidefinite cone: a Hadamard product in the eigenbasis. It is formed from
/// the positive or the negative eigenvalues, whichever are fewer.
struct Jacobian<'a> {
    size: usize,
    vectors: &'a [f64],
    /// The places of the fewer.
    side: std::ops::Range<usize>,
    /// The divided differences, with a row for each of the fewer. Their own block is halved, being counted twice.
    differences: Vec<f64>,
    is_diagonal: bool,
    is_negative: bool,
}

impl<'a> Jacobian<'a> {
    fn new(point: &'a Point, is_diagonal: bool) -> Self {
        let (Spectrum { values, vectors }, rank) = (&point.spectrum, point.rank());
        let (size, is_negative) = (values.len(), 2 * rank > values.len());
        let side = if is_negative { rank..size } else { 0..rank };
        let mut differences = Vec::with_capacity(side.len() * size);
        for own in &values[side.clone()] {
            differences.extend((0..size).map(|j| if side.contains(&j) { 0.5 } else { own / (own - values[j]) }));
        }
        Self { size, vectors, side, differences, is_diagonal, is_negative }
    }

    fn side_of<'v>(&self, vectors: &'v [f64]) -> &'v [f64] {
        &vectors[self.side.start * self.size..self.side.end * self.size]
    }

    /// Takes `core` out of the eigenbasis `vectors`, and adds the transpose.
    fn restore(&self, core: &[f64], vectors: &[f64], out: &mut [f64]) {
        let (size, side) = (self.size, self.side_of(vectors));
        let half = product_of(View::new(core, size), View::new(vectors, size));
        if self.is_diagonal {
            out.fill(0.0);
            for (vector, row) in side.chunks_exact(size).zip(half.chunks_exact(size)) {
                update(out, [vector, row], |total, [a, b]| total + a * b);
            }
        } else {
            product(out, View::new(side, size).t(), View::new(&half, size));
            symmetrise(out, size);
        }
        scale(out, 2.0);
    }

    fn apply(&self, v: &[f64], out: &mut [f64]) {
        let (size, side) = (self.size, self.side_of(self.vectors));
        let half = if self.is_diagonal {
            let mut scaled = side.to_vec();
            scaled.chunks_exact_mut(size).for_each(|row| update(row, [v], |entry, [v]| entry * v));
            scaled
        } else {
            product_of(View::new(side, size), View::new(v, size))
        };
        let mut core = product_of(View::new(&half, size), View::new(self.vectors, size).t());
        update(&mut core, [&self.differences], |entry, [difference]| entry * difference);
        self.restore(&core, self.vectors, out);
        if self.is_negative {
            update(out, [v], |negative, [v]| v - negative);
        }
    }

    /// Its diagonal: exact for the matrix's diagonal entries, and without a cross term for the others.
    fn diagonal(&self, len: usize) -> Vec<f64> {
        let (squares, mut out) = (self.vectors.iter().map(|entry| entry * entry).collect::<Vec<f64>>(), vec![0.0; len]);
        self.restore(&self.differences, &squares, &mut out);
        if self.is_negative {
            update(&mut out, [], |negative, []| 1.0 - negative);
        }
        out
    }
}
