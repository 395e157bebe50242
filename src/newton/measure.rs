//! The measurement of a problem's [`Metric`].
//!
//! Ruiz's equilibration gives each column a scale, and the loss or the penalties give their common factor. A row's unit
//! is then the `λ` at which its envelope is as stiff as the variables that it touches.

use argmin::core::Error;

use super::matrix::{Matrix, Storage};
use super::metric::{Metric, usable};
use super::system::System;
use super::traits::Traits;
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, dot, largest_magnitude, norm, scale, squared_norm, sum, update};
use crate::loss::Loss;
use crate::problem::{Block, Corner, ENDLESS, Hessian, Objective};

/// The most passes of the equilibration, and the factor within which every column must be of its final scale.
const PASSES: usize = 10;
const SETTLED: f64 = 1.5;

/// Rows whose units differ by less than this factor share one `λ`, which keeps a prox on its fastest path.
const ALIKE: f64 = 4.0;

/// A distance or a bound below this share of the largest bound is a zero that was rounded.
const NEGLIGIBLE: f64 = 1e-13;

/// A bound this large may stand for infinity, and tells no size. Such a size would pass the whole objective off as rounding.
const OPEN: f64 = 1e9;

/// A tiny bound may only keep an entry above zero. So the size is at least this share of a Newton step and of the widest bound,
/// or of 1 in the user's units if that is less.
const FLOOR: f64 = 1e-4;

/// A bound is what a set gives, this nearly, from two far points. The rounding of so far a projection is not.
const NEARER: f64 = 0.7e-10;
const SAME_BOUND: f64 = 1e-9;

/// A loss's curvature counts as at least this share of its slope over the problem's size. That of a saturated one is nil.
pub(crate) const SATURATED: f64 = 1e-9;

/// The steps of the power iteration for the loss's most negative eigenvalue.
const POWER_STEPS: usize = 20;

fn root_mean_square(values: &[f64]) -> f64 {
    norm(values) / (values.len().max(1) as f64).sqrt()
}

impl Metric {
    /// That at `x` and a system that goes with it, with no matrix stored.
    pub(crate) fn by_products(problem: &Objective<'_>, x: &[f64]) -> Result<(System, Self), Error> {
        let mut system = System::new(problem, x, Storage::None)?;
        Self::measure(problem, &mut system, x).map(|metric| (system, metric))
    }

    /// Measures the problem at `x`, the anchor of `system`.
    pub(crate) fn measure(problem: &Objective<'_>, system: &mut System, x: &[f64]) -> Result<Self, Error> {
        let (blocks, mut gradient): (Vec<_>, _) = (problem.smoothable().collect(), vec![0.0; x.len()]);
        problem.gradient_into(x, &mut gradient)?;
        let mut images = Vec::new();
        for block in &blocks {
            let mut image = vec![0.0; block.len];
            block.apply(x, &mut image)?;
            images.push(image);
        }
        let mut diagonal = system.hessian.diagonal(x.len());
        update(&mut diagonal, [], |entry, []| if entry.is_finite() { entry.abs() } else { 0.0 });
        let mut metric = Self { columns: equilibrate(&diagonal, &blocks, &system.maps), ..Self::default() };
        for (block, map) in blocks.iter().zip(&system.maps) {
            metric.rows.push(metric.row_units(*block, map)?);
        }

        let scaled: Vec<f64> = x.iter().zip(&metric.columns).map(|(x, column)| x * column.sqrt()).collect();
        let ([size, widest], centres) = metric.distance_to_centres(problem, &blocks, &images)?;
        let size = usable(size.max(root_mean_square(&scaled)));
        let mean = |values: &[f64]| sum([values, &metric.columns], |[value, column]| value / column) / x.len() as f64;
        let second = mean(&diagonal);
        let slope = |among: fn(f64) -> bool| {
            mean(&gradient.iter().zip(&diagonal).map(|(g, h)| if among(*h) { g * g } else { 0.0 }).collect::<Vec<_>>())
                .sqrt()
        };
        let (step, one) =
            (usable(slope(|h| h > 0.0) / second), (sum([&metric.columns], |[column]| column) / x.len() as f64).sqrt());
        let size = size.or(step).unwrap_or(1.0).max(FLOOR * step.unwrap_or(0.0).max(widest).min(one));
        // Where the loss is linear, a gradient step should be about as long as the point.
        let mut unit = second.max(slope(|h| h == 0.0) / size).max(SATURATED * slope(|_| true) / size);
        if second == 0.0 {
            unit = unit.max(metric.rise_of_penalties(&blocks, &centres, size)?);
        }
        let unit = usable(unit).unwrap_or(1.0);
        scale(&mut metric.columns, unit);
        metric.rows.iter_mut().for_each(|rows| scale(rows, 1.0 / unit));
        (metric.size, metric.share_of_loss) = (size * unit.sqrt(), second / unit);
        metric.typical_share = metric.geometric_mean(&diagonal);
        metric.is_curved_throughout = diagonal.iter().all(|entry| *entry > 0.0);

        for ((block, image), rows) in blocks.iter().zip(&images).zip(&mut metric.rows) {
            let step = usable(sum([rows], |[row]| row) / rows.len() as f64).unwrap_or(1.0);
            let mut traits = Traits::of(problem, *block, image, (metric.size * step.sqrt(), step))?;
            let least = rows.iter().copied().fold(f64::INFINITY, f64::min);
            let adapts = traits.convex && block.prox.is_set();
            traits.by_row &= adapts || largest_magnitude(rows) > ALIKE * least;
            if !traits.by_row {
                rows.fill(step);
            }
            metric.traits.push(traits);
        }
        if !(system.is_semidefinite(problem) || system.hessian.seems_convex) {
            metric.concavity = metric.concavity(problem, x)?;
            system.hessian.seems_convex = metric.concavity == 0.0;
        }
        Ok(metric)
    }

    fn row_units(&self, block: Block<'_>, map: &Matrix) -> Result<Vec<f64>, Error> {
        let (mut rows, inverses): (_, Vec<f64>) =
            (vec![0.0; block.len], self.columns.iter().map(|column| 1.0 / column).collect());
        map.for_each(block.len, |row, col, value| rows[row] += value * value * inverses[col]);
        if matches!(map, Matrix::Products) {
            let mut random = Random::new(0);
            let signs: Vec<f64> = inverses.iter().map(|inverse| inverse.sqrt().copysign(random.signed())).collect();
            block.apply(&signs, &mut rows)?;
            rows = vec![squared_norm(&rows) / block.len as f64; block.len];
        }
        let mean = usable(sum([&rows], |[row]| row) / block.len as f64).unwrap_or(1.0);
        update(&mut rows, [], |row, []| if row > 0.0 { row } else { mean });
        Ok(rows)
    }

    /// How far the start is from where the blocks are least, in scaled units, and those places. If it is there already,
    /// the finite bounds of the sets tell a size. The widest of those comes second.
    fn distance_to_centres(
        &self,
        problem: &Objective<'_>,
        blocks: &[Block<'_>],
        images: &[Vec<f64>],
    ) -> Result<([f64; 2], Vec<Vec<f64>>), Error> {
        let (mut distance, mut bounds, mut centres) = (0.0_f64, Vec::new(), Vec::new());
        for ((block, image), rows) in blocks.iter().zip(images).zip(&self.rows) {
            let mut centre = vec![0.0; block.len];
            problem.count_prox()?;
            block.prox.prox(image, ENDLESS, &mut centre)?;
            let squares = sum([image, &centre, rows], |[image, centre, row]| (image - centre).powi(2) / row);
            distance = distance.max((squares / block.len as f64).sqrt());
            centres.push(centre);
        }
        for (block, rows) in blocks
            .iter()
            .zip(&self.rows)
            .filter(|(block, _)| block.prox.is_set() && block.prox.is_convex() != Some(false))
        {
            for far in [ENDLESS, -ENDLESS] {
                let mut edges = [(); 2].map(|()| vec![0.0; block.len]);
                for (edge, share) in edges.iter_mut().zip([1.0, NEARER]) {
                    problem.count_prox()?;
                    block.prox.prox(&vec![share * far; block.len], 1.0, edge)?;
                }
                let agree = |((edge, other), _): &((&f64, &f64), _)| {
                    (*edge - *other).abs() < SAME_BOUND * edge.abs() && edge.abs() < OPEN
                };
                let found = edges[0].iter().zip(&edges[1]).zip(rows).filter(agree);
                bounds.extend(found.map(|((edge, _), row)| edge.abs() / row.sqrt()));
            }
        }
        bounds.sort_by(f64::total_cmp);
        let widest = bounds.last().copied().unwrap_or(0.0);
        bounds.retain(|bound| *bound > NEGLIGIBLE * widest);
        let middle = bounds.get(bounds.len() / 2).filter(|_| distance <= NEGLIGIBLE * widest);
        Ok(([middle.copied().unwrap_or(distance), widest], centres))
    }

    /// The second derivative of a parabola that rises as much as the steepest penalty does, over this size.
    fn rise_of_penalties(&self, blocks: &[Block<'_>], centres: &[Vec<f64>], size: f64) -> Result<f64, Error> {
        let (mut steepest, mut random) = (0.0_f64, Random::new(0));
        for ((block, centre), rows) in
            blocks.iter().zip(centres).zip(&self.rows).filter(|((block, _), _)| !block.prox.is_set())
        {
            let moved: Vec<f64> = centre
                .iter()
                .zip(rows)
                .map(|(centre, row)| centre + (size * row.sqrt()).copysign(random.signed()))
                .collect();
            let rise = block.prox.value(&moved)? - block.prox.value(centre)?;
            steepest = steepest.max(usable(rise / (block.len as f64 * size * size)).unwrap_or(0.0));
        }
        Ok(steepest)
    }

    /// Power iteration on the scaled Hessian, and then on its distance from the largest eigenvalue.
    fn concavity(&self, problem: &Objective<'_>, x: &[f64]) -> Result<f64, Error> {
        let (mut hessian, mut image, mut scaled) = (Hessian::default(), vec![0.0; x.len()], vec![0.0; x.len()]);
        let (mut shift, mut lowest) = (0.0, 0.0_f64);
        for _ in 0..2 {
            let (mut direction, mut length) = (Random::new(0).vector(x.len()), 0.0);
            for _ in 0..POWER_STEPS {
                let Some(size) = usable(norm(&direction)) else { break };
                scale(&mut direction, 1.0 / size);
                update(&mut scaled, [&direction, &self.columns], |_, [entry, column]| entry / column.sqrt());
                hessian.product(problem, x, &scaled, &mut image)?;
                update(&mut image, [&self.columns], |entry, [column]| entry / column.sqrt());
                lowest = lowest.min(dot(&direction, &image));
                add_scaled(&mut image, -shift, &direction);
                length = norm(&image);
                std::mem::swap(&mut direction, &mut image);
            }
            shift = if shift == 0.0 { length } else { shift };
        }
        // Differences of gradients are no more exact than this.
        Ok(if -lowest > problem.precision.powf(0.25) * shift { -lowest } else { 0.0 })
    }

    /// Every row of every block, if all are intervals or kinks and some bind. Otherwise none.
    pub(crate) fn corners(&self, problem: &Objective<'_>, x: &[f64]) -> Result<Vec<Corner>, Error> {
        let mut corners = Vec::new();
        for (block, rows) in
            problem.smoothable().zip(&self.rows).filter(|_| self.traits.iter().all(|traits| traits.separable))
        {
            let mut image = vec![0.0; block.len];
            block.apply(x, &mut image)?;
            let Some(found) = Corner::of(problem, block, &image, (rows, self.size))? else { return Ok(Vec::new()) };
            corners.extend(found);
        }
        let binds = corners.iter().any(|corner| !matches!(corner, Corner::Interval(None, None)));
        Ok(if binds { corners } else { Vec::new() })
    }
}

/// Ruiz's method on the maps and on the loss's diagonal. Returns one over the square of each column's scale.
fn equilibrate(diagonal: &[f64], blocks: &[Block<'_>], maps: &[Matrix]) -> Vec<f64> {
    let is_definite = diagonal.iter().all(|entry| *entry > 0.0);
    let mut scales: Vec<f64> =
        diagonal.iter().map(|entry| if is_definite { entry.sqrt().recip() } else { 1.0 }).collect();
    let mut row_scales: Vec<Vec<f64>> = blocks.iter().map(|block| vec![1.0; block.len]).collect();
    for pass in 0..PASSES {
        let scaled: Vec<f64> = diagonal.iter().zip(&scales).map(|(entry, scale)| entry * scale * scale).collect();
        let mean = sum([&scaled], |[entry]| entry) / sum([&scaled], |[entry]| f64::from(entry > 0.0));
        let mut heights: Vec<f64> =
            scaled.iter().map(|entry| if *entry > 0.0 { (entry / mean).sqrt() } else { 0.0 }).collect();
        for (map, rows) in maps.iter().zip(&mut row_scales) {
            // The first pass takes the rows' own units out whole, or they would pass into the columns.
            let rescale = |row: f64, width: f64| if pass == 0 { 1.0 / width } else { (row / width).sqrt() };
            map.raise_heights((&scales, &mut heights), |row, width| {
                rows[row] = if width == 0.0 { rows[row] } else { rescale(rows[row], width) };
                rows[row]
            });
        }
        update(&mut scales, [&heights], |scale, [height]| if height > 0.0 { scale / height.sqrt() } else { scale });
        if heights.iter().all(|height| *height == 0.0 || (1.0 / SETTLED..SETTLED).contains(height)) {
            break;
        }
    }
    scales.iter().map(|scale| scale.powi(-2)).collect()
}
