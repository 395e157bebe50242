//! The loss's Hessian in a form that can be factorised: as the loss offers it, or else from probes.

use argmin::core::Error;

use super::matrix::{DENSE, FEW_PRODUCTS, MOST_ENTRIES, Matrix, Storage};
use crate::error::{has_len, require};
use crate::linalg::dense::{View, symmetrise};
use crate::linalg::normal::{LARGEST_SIDE, Normal, Square, gram};
use crate::linalg::probe::{Pattern, columns};
use crate::linalg::random::Random;
use crate::linalg::rows::Accumulator;
use crate::linalg::vector::{add_scaled, dot, norm, scale, sized, sum, update};
use crate::loss::Loss;
use crate::operator::LinearMap;
use crate::problem::{Hessian, Objective};

/// The largest dense Hessians that are probed: one that is constant, and one that only preconditions the true one.
const LARGEST_CONSTANT: usize = 3000;
const LARGEST_CHANGING: usize = 500;

/// The most multiplications that are spent once on the Gram matrix of a sparse design.
const MOST_GRAM_WORK: usize = 500_000_000;

/// The distances at which a gradient must be linear to count as that of a quadratic, in lengths of a gradient step or
/// of the point. A loss with a knee or a small domain fails near by, and is not called far away.
const REACHES: [f64; 3] = [1e-2, 1.0, 1e3];

/// A pattern is probed this share of the distance over which the loss doubles from the start.
const NUDGE: f64 = 1e-3;

/// The passes that estimate a diagonal, and the random products of each. A pass halves the digits by which it is off.
const PASSES: usize = 6;
const SAMPLES: usize = 4;

/// With so many entries to a row of a triangle, in a band so many times as wide, a solve with the factor of a Hessian takes
/// several times as long as a gradient.
const BLUR: (usize, usize) = (8, 4);

#[derive(Debug, Default)]
enum Source {
    /// Nothing is taken again at a new point.
    #[default]
    Fixed,
    Entries,
    Weights,
    Pattern(Pattern),
    Columns,
    /// Only the size of an estimated diagonal is.
    Diagonal,
}

/// The sum of sparse entries, a dense matrix and a weighted design.
#[derive(Debug, Default)]
pub(super) struct LossHessian {
    source: Source,
    /// Whether the loss is quadratic.
    pub(super) constant: bool,
    /// Whether the sum is the Hessian, as opposed to a preconditioner for it.
    pub(super) exact: bool,
    /// Whether a probe has found no negative curvature in it, which a warm start that keeps it need not repeat.
    pub(super) seems_convex: bool,
    pub(super) entries: Vec<(usize, usize, f64)>,
    pub(super) square: Option<Square>,
    design: Option<Matrix>,
    weights: Vec<f64>,
    /// An intercept takes the outer product of this row off the weighted design's.
    centring: Vec<(usize, f64)>,
    /// The point at which products are taken.
    at: Vec<f64>,
    products: Hessian,
    spare: [Vec<f64>; 2],
}

impl LossHessian {
    /// The Hessian at `anchor`, where the loss is defined.
    pub(super) fn new(problem: &Objective<'_>, anchor: &[f64], storage: Storage) -> Result<Self, Error> {
        let mut hessian = Self { constant: true, exact: true, ..Self::default() };
        if let Some((_, weights)) = problem.as_distance() {
            hessian.entries = (0..anchor.len()).map(|j| (j, j, weights.map_or(1.0, |weights| weights[j]))).collect();
            return Ok(hessian);
        } else if let Some(matrix) = problem.dense_hessian().filter(|_| storage == Storage::Entries) {
            let (len, (rows, cols)) = (anchor.len(), matrix.dim());
            require!(
                (rows, cols) == (len, len),
                "the loss's Hessian is {rows} x {cols}, but the variable has {len} entries"
            );
            return Ok(Self { square: Some(Square::shared(matrix)), ..hessian });
        }
        let declared = problem.is_quadratic();
        let reach = if declared == Some(false) { None } else { linear_reach(problem, anchor)? };
        hessian.constant = declared.unwrap_or(reach.is_some());
        let design = hessian.weigh(problem, anchor)?;
        if let Some(map) = design {
            require!(
                map.input_shape().size() == anchor.len(),
                "the factor of the loss's Hessian does not fit the variable"
            );
            has_len("the list of the weights of the loss's Hessian", &hessian.weights, map.output_shape().size())?;
        }
        match design.map(|map| Matrix::of(Some(map), storage)).transpose()? {
            Some(Matrix::Products) => {
                hessian.centring.clear();
                hessian.estimate_diagonal(problem, anchor)?;
            }
            Some(design) => (hessian.design, hessian.source) = (Some(design), Source::Weights),
            None if hessian.ask(problem, anchor)? => hessian.source = Source::Entries,
            None if storage == Storage::None => hessian.estimate_diagonal(problem, anchor)?,
            None => hessian.probe(problem, anchor, reach)?,
        }
        if hessian.constant {
            hessian.source = Source::Fixed;
            hessian.multiply_out(anchor.len());
        }
        Ok(hessian)
    }

    /// Takes the weights of the design's rows at `x`, if the loss has a design.
    fn weigh<'a>(&mut self, problem: &'a Objective<'_>, x: &[f64]) -> Result<Option<&'a dyn LinearMap>, Error> {
        let Some(rows) = problem.as_rowwise().filter(|rows| rows.has_intercept()) else {
            return problem.factored_hessian(x, &mut self.weights);
        };
        let (design, [image, spare]) = (rows.design(), &mut self.spare);
        let len = design.output_shape().size();
        design.apply_into(x, sized(image, len))?;
        rows.evaluate(image, sized(spare, len), sized(&mut self.weights, len))?;
        design.adjoint_into(&self.weights, sized(spare, x.len()))?;
        let root = sum([&self.weights], |[weight]| weight).max(f64::MIN_POSITIVE).sqrt();
        self.centring.clear();
        self.centring.extend(spare.iter().map(|entry| entry / root).enumerate());
        Ok(Some(design))
    }

    fn ask(&mut self, problem: &Objective<'_>, x: &[f64]) -> Result<bool, Error> {
        self.entries.clear();
        let offered = problem.sparse_hessian(x, &mut self.entries)?;
        let outside = self.entries.iter().find(|entry| entry.0.max(entry.1) >= x.len());
        require!(outside.is_none(), "the loss's Hessian has an entry outside a variable of {} entries", x.len());
        Ok(offered)
    }

    fn probe(&mut self, problem: &Objective<'_>, at: &[f64], reach: Option<f64>) -> Result<(), Error> {
        let len = at.len();
        reach.map_or(Ok(()), |reach| self.products.reach_out(problem, at, reach))?;
        let pattern = if len > FEW_PRODUCTS { self.pattern(problem, at)? } else { None };
        match pattern {
            Some(pattern) => {
                self.exact = self.constant;
                self.entries = pattern.rows.triplets().filter(|entry| entry.1 <= entry.0).collect();
                self.source = if pattern.colours() <= FEW_PRODUCTS { Source::Pattern(pattern) } else { Source::Fixed };
            }
            None if len <= if self.constant { LARGEST_CONSTANT } else { LARGEST_CHANGING } => {
                self.exact = self.constant || len <= FEW_PRODUCTS;
                self.probe_columns(problem, at)?;
                self.source = if self.exact { Source::Columns } else { Source::Fixed };
            }
            None => self.estimate_diagonal(problem, at)?,
        }
        if self.constant {
            self.entries.retain(|entry| entry.2 != 0.0);
        }
        self.products.reset();
        Ok(())
    }

    /// The sparse pattern, if there is one. It is probed a little way from `x`, where zeros by coincidence are gone.
    fn pattern(&mut self, problem: &Objective<'_>, x: &[f64]) -> Result<Option<Pattern>, Error> {
        let (len, products, mut at) = (x.len(), &mut self.products, x.to_vec());
        if !self.constant {
            let (direction, mut image) = (Random::new(0).vector(len), vec![0.0; len]);
            products.product(problem, x, &direction, &mut image)?;
            let bend = sum([&direction, &image], |[d, image]| (d * image).abs());
            let height = problem.value_and_gradient(x, &mut image)?.abs() + sum([&image, x], |[g, x]| (g * x).abs());
            add_scaled(
                &mut at,
                NUDGE * Some((height / bend).sqrt()).filter(|step| step.is_normal()).unwrap_or(NUDGE),
                &direction,
            );
            if !problem.if_defined(x, || problem.value(&at))?.is_some_and(f64::is_finite) {
                at.copy_from_slice(x);
            }
            products.reset();
        }
        let pattern = Pattern::find((len, len), &mut |direction, out| products.product(problem, &at, direction, out))?;
        if !self.constant {
            products.reset();
        }
        Ok(pattern)
    }

    fn probe_columns(&mut self, problem: &Objective<'_>, x: &[f64]) -> Result<(), Error> {
        let (products, len) = (&mut self.products, x.len());
        let square = self.square.get_or_insert_with(|| Square::new(vec![0.0; len * len], len)).entries_mut();
        let mut product = |direction: &[f64], out: &mut [f64]| products.product(problem, x, direction, out);
        columns(len, &mut product, sized(&mut self.spare[0], len), square)?;
        symmetrise(square, len);
        Ok(())
    }

    /// Takes the length of each row for the diagonal, which is right in proportion whatever the units of the columns.
    fn estimate_diagonal(&mut self, problem: &Objective<'_>, x: &[f64]) -> Result<(), Error> {
        let (mut random, mut roots, mut image) = (Random::new(0), vec![1.0; x.len()], vec![0.0; x.len()]);
        for _ in 0..PASSES {
            let mut energy = vec![0.0; x.len()];
            for _ in 0..SAMPLES {
                // Mere signs would cancel in every sample of some row that has two equal entries.
                let direction: Vec<f64> = roots.iter().map(|root| random.signed() / root).collect();
                self.products.product(problem, x, &direction, &mut image)?;
                update(&mut energy, [&image], |energy, [entry]| energy + entry * entry);
            }
            let mean = sum([&energy], |[energy]| energy.sqrt()) / x.len() as f64;
            let least = Some(f64::EPSILON.sqrt() * mean).filter(|least| least.is_normal()).unwrap_or(1.0);
            // An entry with no curvature at all, as an unseen cell has, tells nothing of its units.
            update(&mut roots, [&energy], |root, [energy]| {
                (root * if energy > 0.0 { energy.sqrt() } else { mean }.max(least)).sqrt()
            });
        }
        self.entries = roots.iter().enumerate().map(|(j, root)| (j, j, root * root)).collect();
        (self.exact, self.source, self.weights) = (false, Source::Diagonal, roots);
        self.size_diagonal(problem, x)
    }

    /// Gives the estimated diagonal the Hessian's size along one random direction. The weights are its roots.
    fn size_diagonal(&mut self, problem: &Objective<'_>, x: &[f64]) -> Result<(), Error> {
        let ([direction, image], mut random) =
            (self.spare.each_mut().map(|spare| sized(spare, x.len())), Random::new(1));
        direction.iter_mut().zip(&self.weights).for_each(|(entry, root)| *entry = random.signed().signum() / root);
        self.products.product(problem, x, direction, image)?;
        let size = dot(direction, image).abs() / x.len() as f64;
        self.entries.iter_mut().zip(&self.weights).for_each(|(entry, root)| entry.2 = size * root * root);
        Ok(())
    }

    /// Multiplies out a design whose weights will not change, where that is cheaper for each step than its rows.
    pub(super) fn multiply_out(&mut self, len: usize) {
        match &self.design {
            Some(Matrix::Dense(dense)) if self.weights.len() >= len && len * len <= MOST_ENTRIES => {
                (self.square, self.design) =
                    (Some(Square::new(gram(View::new(dense.entries(), len), &self.weights), len)), None);
            }
            Some(Matrix::Sparse(rows))
                if rows.iter().all(|row| DENSE * row.len() <= len || rows.len() >= len)
                    && rows.iter().map(|row| row.len().pow(2)).sum::<usize>() <= MOST_GRAM_WORK =>
            {
                let mut total = Accumulator::default();
                for (j, column) in rows.transposed(len).iter().enumerate() {
                    total.reset(len);
                    for &(row, value) in column {
                        total
                            .add(self.weights[row] * value, rows.row(row).iter().copied().filter(|entry| entry.0 <= j));
                    }
                    self.entries.extend(total.entries().iter().map(|&(i, value)| (j, i, value)));
                }
                self.design = None;
            }
            _ => {}
        }
    }

    /// Moves the products alone to `x`.
    pub(super) fn take_products_at(&mut self, x: &[f64]) {
        x.clone_into(&mut self.at);
        self.products.reset();
    }

    /// Overwrites `out` with `∇²f d`.
    pub(super) fn product(&mut self, problem: &Objective<'_>, d: &[f64], out: &mut [f64]) -> Result<(), Error> {
        self.products.product(problem, &self.at, d, out)
    }

    /// Moves to the point `x`. What it then holds depends on that point and the anchor alone, as a resume needs.
    pub(super) fn refresh(&mut self, problem: &Objective<'_>, x: &[f64]) -> Result<(), Error> {
        self.take_products_at(x);
        match &mut self.source {
            Source::Fixed => Ok(()),
            Source::Entries => self.ask(problem, x).map(drop),
            Source::Weights => self.weigh(problem, x).map(drop),
            Source::Columns => self.probe_columns(problem, x),
            Source::Diagonal => self.size_diagonal(problem, x),
            Source::Pattern(pattern) => {
                let (products, [direction, image]) =
                    (&mut self.products, self.spare.each_mut().map(|spare| sized(spare, x.len())));
                pattern.fill(&mut |direction, out| products.product(problem, x, direction, out), direction, image)?;
                self.entries.clear();
                self.entries.extend(pattern.rows.triplets().filter(|entry| entry.1 <= entry.0));
                Ok(())
            }
        }
    }

    pub(super) fn add_to(&self, normal: &mut Normal) {
        self.entries.iter().for_each(|&(i, j, value)| normal.add_entry(i, j, value));
        self.square.iter().for_each(|square| normal.add_square(square));
        self.design.iter().for_each(|design| design.add_gram(normal, &self.weights));
        if !self.centring.is_empty() {
            normal.add_row(-1.0, &self.centring);
        }
    }

    /// The sums of its rows, if it is like that of a blurred image: constant, with many entries to a row, none negative, and
    /// a band that they are far from filling. Those sums majorise it, and agree with it on anything flat.
    pub(super) fn lumped(&self, len: usize) -> Option<Vec<f64>> {
        let (each, is_sparse) = (self.entries.len() / len, self.square.is_none() && self.design.is_none());
        let is_blur = self.constant && self.exact && is_sparse && each >= BLUR.0;
        (is_blur && self.entries.iter().any(|entry| entry.0.abs_diff(entry.1) >= BLUR.1 * each)).then_some(())?;
        let mut sums = vec![0.0; len];
        for &(i, j, value) in &self.entries {
            (value >= 0.0).then_some(())?;
            sums[i] += value;
            sums[j] += if i == j { 0.0 } else { value };
        }
        Some(sums)
    }

    pub(super) fn diagonal(&self, len: usize) -> Vec<f64> {
        let mut diagonal: Vec<f64> =
            (0..len).map(|j| self.square.as_ref().map_or(0.0, |square| square[j * (len + 1)])).collect();
        self.entries.iter().filter(|entry| entry.0 == entry.1).for_each(|entry| diagonal[entry.0] += entry.2);
        if let Some(design) = &self.design {
            design.for_each(self.weights.len(), |row, col, value| diagonal[col] += self.weights[row] * value * value);
        }
        self.centring.iter().for_each(|&(col, entry)| diagonal[col] -= entry * entry);
        diagonal
    }

    /// Whether its form proves that the Hessian has no negative eigenvalue.
    pub(super) fn is_plainly_semidefinite(&self) -> bool {
        let is_gram = !self.weights.is_empty() && self.weights.iter().all(|weight| *weight >= 0.0) && self.exact;
        is_gram || (self.exact && self.is_diagonal())
    }

    /// Whether it is a diagonal with no negative entry.
    pub(super) fn is_diagonal(&self) -> bool {
        self.is_close()
            && self.square.is_none()
            && self.design.is_none()
            && self.entries.iter().all(|&(i, j, value)| i == j && value >= 0.0)
    }

    /// Whether it is a sum over fewer rows than this.
    pub(super) fn is_wide(&self, len: usize) -> bool {
        (1..len).contains(&self.weights.len())
    }

    /// Whether a factorisation can be of the Hessian at some point, and not only of its diagonal or a guess at that.
    pub(super) fn is_close(&self) -> bool {
        (self.exact || self.weights.is_empty())
            && self.square.as_ref().is_none_or(|all| all.len() <= LARGEST_SIDE.pow(2))
    }
}

/// If the gradient is linear around `x`, a distance over which differences of it lose few digits.
fn linear_reach(problem: &Objective<'_>, x: &[f64]) -> Result<Option<f64>, Error> {
    let (mut direction, mut gradients) = (Random::new(2).vector(x.len()), [(); 3].map(|()| vec![0.0; x.len()]));
    let length = norm(&direction);
    scale(&mut direction, 1.0 / length);
    let height = problem.value_and_gradient(x, &mut gradients[0])?.abs();
    Hessian::default().product(problem, x, &direction, &mut gradients[1])?;
    // A loss that is linear here may only be saturated. It then bends before it has fallen by its own height.
    let steps = [norm(&gradients[0]) / norm(&gradients[1]), height / norm(&gradients[0])];
    let step = steps.into_iter().find(|step| step.is_finite()).unwrap_or(0.0);
    let unit = Some(step.max(norm(x))).filter(|unit| unit.is_normal()).unwrap_or(1.0);
    for reach in REACHES {
        for (gradient, times) in gradients[1..].iter_mut().zip([1.0, 2.0]) {
            let moved: Vec<f64> = x.iter().zip(&direction).map(|(x, d)| x + times * reach * unit * d).collect();
            if problem.if_defined(x, || problem.gradient_into(&moved, gradient))?.is_none() {
                return Ok(None);
            }
        }
        let [a, b, c] = &gradients;
        let bend = sum([a, b, c], |[a, b, c]| (a - 2.0 * b + c).powi(2)).sqrt();
        // Rounding in a gradient is that of its terms, which can be far larger than their sum.
        let allowed = problem.precision.powf(0.6) * (norm(a) + norm(c));
        if !(bend <= allowed && allowed.is_finite()) {
            return Ok(None);
        }
    }
    Ok(Some(unit))
}
