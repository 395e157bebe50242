//! A sparse `LDLᵀ` in faer's fill-reducing order, which is analysed again only when the pattern changes.

use std::fmt;

use faer::Side;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use super::simplicial::Simplicial;
use super::supernodal::Supernodal;
use super::vector::{add_scaled, scale, sized};

/// A factor with more entries than this, 800 MB, is not made.
const MOST_ENTRIES: usize = 100_000_000;

/// A band this narrow has no fill worth the time of looking for a better order.
const NARROW: u32 = 8;

/// Among more places than this, an unknown is put last without a search once its neighbours outnumber the root of the size,
/// and the second number times their mean. On word counts the search took ten times as long, and found no less fill.
const CROWDED: (usize, f64) = (200_000, 3.0);

/// Columns share a panel if it has no more than so many, and no larger share of zeros.
const PADDING: [(usize, f64); 4] = [(4, 0.5), (16, 0.2), (48, 0.1), (usize::MAX, 0.05)];

/// Panels gain from this share of the depth at which faer's own would.
const SOONER: f64 = 0.6;

/// The pattern of a factor, with the work on its values. All is in the order of elimination.
pub(super) trait Elimination: fmt::Debug + Send + Sync {
    /// Replaces the matrix in `factor` by `L`, with `D` on its diagonal. Returns the number of negative pivots, unless one
    /// was zero or not finite.
    fn factorise(&mut self, factor: &mut [f64], spare: &mut [Vec<f64>; 2]) -> Option<usize>;

    /// Solves in place.
    fn solve(&self, factor: &[f64], x: &mut [f64], spare: &mut Vec<f64>);

    /// A column's rows from its diagonal down, and where their values begin.
    fn column(&self, col: usize) -> (&[u32], usize);
}

#[derive(Debug, Default)]
struct Analysis {
    /// A hash of the size and the places.
    key: u128,
    symbolic: Option<SymbolicCholesky<u32>>,
    /// The rest is made for a first factorisation. The slots say where each place lies in the factor, and then each entry
    /// of the diagonal. The order has the unknown at each place.
    pattern: Option<Box<dyn Elimination>>,
    slots: Vec<u32>,
    order: Vec<u32>,
}

#[derive(Debug, Default)]
pub(super) struct Ldl {
    /// The last two patterns. Splitting and Newton steps take turns with one each, and may only ask for its fill.
    analyses: [Analysis; 2],
    factor: Vec<f64>,
    /// A hash of the matrix that was last factorised, and the outcome.
    last: Option<(u128, Option<usize>)>,
    spare: [Vec<f64>; 2],
}

/// The order and the pattern of the factor, if it is affordable.
fn symbolic(size: usize, places: &[[u32; 2]]) -> Option<SymbolicCholesky<u32>> {
    // A counting sort by column, and then each short column by row.
    let (mut ends, mut total) = (vec![0_u32; size], 0);
    places.iter().for_each(|place| ends[place[1] as usize] += 1);
    ends.iter_mut().for_each(|end| total += std::mem::replace(end, total));
    let mut sorted = vec![0; places.len()];
    for &[row, col] in places {
        sorted[ends[col as usize] as usize] = row;
        ends[col as usize] += 1;
    }
    let (mut starts, mut rows, mut from) = (vec![0], Vec::new(), 0);
    for (end, col) in ends.into_iter().zip(0..) {
        let column = &mut sorted[std::mem::replace(&mut from, end as usize)..from];
        column.sort_unstable();
        rows.extend(column.chunk_by(|a, b| a == b).map(|repeats| repeats[0]).chain([col]));
        starts.push(rows.len() as u32);
    }
    let banded = places.iter().all(|[row, col]| col - row <= NARROW);
    let order = if banded { SymmetricOrdering::Identity } else { SymmetricOrdering::Amd };
    let mut settings = CholeskySymbolicParams::default();
    if places.len() > CROWDED.0 {
        let mean = 2.0 * rows.len() as f64 / size as f64;
        settings.amd_params.dense = (CROWDED.1 * mean / (size as f64).sqrt()).max(1.0);
    }
    settings.supernodal_params.relax = Some(&PADDING);
    settings.supernodal_flop_ratio_threshold.0 = SOONER;
    let pattern = SymbolicSparseColMatRef::new_checked(size, size, &starts, None, &rows);
    let found = factorize_symbolic_cholesky(pattern, Side::Upper, order, settings).ok();
    found.filter(|symbolic| symbolic.len_val() <= MOST_ENTRIES)
}

impl Analysis {
    fn lay_out(&mut self, places: &[[u32; 2]]) -> Option<()> {
        let symbolic = self.symbolic.as_ref()?;
        let natural = Vec::from_iter(0..symbolic.nrows() as u32);
        let (order, place) = symbolic.perm().map_or((&natural[..], &natural[..]), |order| order.arrays());
        let pattern = self.pattern.insert(match symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(thin) => Box::new(Simplicial::new(thin.col_ptr(), thin.row_idx())),
            SymbolicCholeskyRaw::Supernodal(nodes) => Box::new(Supernodal::new(nodes)),
        });
        let slot = |ends: [u32; 2]| {
            let [a, b] = ends.map(|end| place[end as usize]);
            let (rows, first) = pattern.column(a.min(b) as usize);
            (first + rows.partition_point(|row| *row < a.max(b))) as u32
        };
        self.slots = places.iter().copied().chain(natural.iter().map(|at| [*at; 2])).map(slot).collect();
        self.order = order.to_vec();
        Some(())
    }
}

impl Ldl {
    /// Prepares for a matrix of this size with entries at these `[row, column]` above the diagonal, which may repeat.
    /// Returns the number of entries of the factor, if it is affordable.
    pub(super) fn analyse(&mut self, size: usize, places: &[[u32; 2]]) -> Option<usize> {
        let key = xxh3_128_with_seed(bytemuck::cast_slice(places), size as u64);
        if self.analyses[0].key != key {
            self.analyses.swap(0, 1);
            self.last = None;
        }
        if self.analyses[0].key != key {
            self.analyses[0] = Analysis::default();
            self.analyses[0] = Analysis { key, symbolic: symbolic(size, places), ..Analysis::default() };
        }
        self.analyses[0].symbolic.as_ref().map(SymbolicCholesky::len_val)
    }

    /// Factorises the matrix with this diagonal and these values at the analysed places. Returns the number of
    /// negative pivots, unless one was zero or not finite.
    pub(super) fn factorise(
        &mut self,
        diagonal: impl Iterator<Item = f64>,
        (places, values): (&[[u32; 2]], &[f64]),
    ) -> Option<usize> {
        let ([analysis, _], [listed, _]) = (&mut self.analyses, &mut self.spare);
        if analysis.pattern.is_none() {
            analysis.lay_out(places)?;
        }
        listed.clear();
        listed.extend(diagonal);
        let key = xxh3_128_with_seed(bytemuck::cast_slice(values), xxh3_64(bytemuck::cast_slice(listed)));
        if self.last.is_none_or(|last| last.0 != key) {
            let factor = sized(&mut self.factor, analysis.symbolic.as_ref()?.len_val());
            let (slots, diagonal) = analysis.slots.split_at(values.len());
            factor.fill(0.0);
            slots.iter().zip(values).for_each(|(slot, value)| factor[*slot as usize] += value);
            diagonal.iter().zip(listed).for_each(|(slot, value)| factor[*slot as usize] = *value);
            self.last = Some((key, analysis.pattern.as_mut()?.factorise(factor, &mut self.spare)));
        }
        self.last?.1
    }

    /// Solves in place. The unknowns past the end of `x` have no force, and are dropped.
    pub(super) fn solve(&self, x: &mut [f64], [work, spare]: &mut [Vec<f64>; 2]) {
        let Analysis { pattern: Some(pattern), order, .. } = &self.analyses[0] else { return };
        work.clear();
        work.extend(order.iter().map(|at| x.get(*at as usize).copied().unwrap_or(0.0)));
        pattern.solve(&self.factor, work, spare);
        for (value, at) in work.iter().zip(order) {
            x.get_mut(*at as usize).into_iter().for_each(|x| *x = *value);
        }
    }

    /// For the matrix `R` of these `rows` of `cols` entries, writes `X` and `Y` row by row, such that `XᵀX − YᵀY` is `R`
    /// times the inverse times `Rᵀ`. That takes half a solve, on all the rows at once.
    pub(super) fn halves(&self, rows: &[f64], cols: usize, [positive, negative]: [&mut Vec<f64>; 2]) {
        let Analysis { pattern: Some(pattern), order, .. } = &self.analyses[0] else { return };
        let count = rows.len() / cols;
        let all = sized(positive, order.len() * count);
        super::dense::transpose_into(rows, cols, &mut all[..rows.len()]);
        all[rows.len()..].fill(0.0);
        negative.clear();
        let line = |place: u32| order[place as usize] as usize * count;
        for col in 0..order.len() {
            let ((below, first), own) = (pattern.column(col), line(col as u32));
            for (row, entry) in below.iter().zip(&self.factor[first..]).skip(1).filter(|(_, entry)| **entry != 0.0) {
                if let Ok([from, to]) = all.get_disjoint_mut([own..own + count, line(*row)..line(*row) + count]) {
                    add_scaled(to, -entry, from);
                }
            }
            let (own, pivot) = (&mut all[own..own + count], self.factor[first]);
            scale(own, 1.0 / pivot.abs().sqrt());
            if pivot < 0.0 {
                negative.extend(own.iter_mut().map(std::mem::take));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::Random;
    use crate::linalg::vector::{dot, norm, squared_distance};

    /// A reach of 1 gives thin columns, and the others panels of every width.
    #[test]
    fn solves_and_halves_agree_with_products_on_indefinite_grids() {
        let (mut random, mut ldl, mut spare) = (Random::new(0), Ldl::default(), Default::default());
        for (side, reach) in [(9, 1), (40, 2), (24, 5), (9, 1), (24, 5)] {
            let size = side * side;
            let is_near = |[a, b]: &[u32; 2]| (a / side).abs_diff(b / side).max((a % side).abs_diff(b % side)) <= reach;
            let places: Vec<_> = (0..size).flat_map(|b| (0..b).map(move |a| [a, b])).filter(is_near).collect();
            let (size, values) = (size as usize, random.vector(places.len()));
            let diagonal =
                |at: usize| f64::from((2 * reach + 1).pow(2)) * if at.is_multiple_of(7) { -1.0 } else { 1.0 };
            ldl.analyse(size, &places).unwrap();
            assert_eq!(ldl.factorise((0..size).map(diagonal), (&places, &values)), Some(size.div_ceil(7)));

            let (wanted, mut halves) = (random.vector(2 * size), [Vec::new(), Vec::new()]);
            let mut x = wanted[..size].to_vec();
            ldl.solve(&mut x, &mut spare);
            let mut image: Vec<f64> = (0..size).map(|at| diagonal(at) * x[at]).collect();
            for ([a, b], value) in places.iter().map(|place| place.map(|end| end as usize)).zip(&values) {
                (image[a], image[b]) = (image[a] + value * x[b], image[b] + value * x[a]);
            }
            assert!(squared_distance(&image, &wanted[..size]).sqrt() < 1e-13 * norm(&wanted));

            ldl.halves(&wanted, size, halves.each_mut());
            let [added, taken] = halves.map(|half| half.chunks(2).map(|row| row[0] * row[1]).sum::<f64>());
            assert!((added - taken - dot(&x, &wanted[size..])).abs() < 1e-12 * norm(&x) * norm(&wanted));
        }
    }
}
