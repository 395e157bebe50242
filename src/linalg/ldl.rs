//! faer's sparse `LDLᵀ` with a fill-reducing order, which is analysed again only when the pattern changes.

use faer::sparse::linalg::cholesky::supernodal::SupernodalLdltRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use super::cholesky::Stack;
use super::simplicial::Simplicial;
use super::vector::sized;

/// A factor with more entries than this, 800 MB, is not made.
const MOST_ENTRIES: usize = 100_000_000;

/// A band this narrow has no fill worth the time of looking for a better order.
const NARROW: u32 = 8;

/// Among more places than this, an unknown is put last without a search once its neighbours outnumber the root of the size,
/// and not ten times that. On word counts the search took ten times as long, and found no less fill.
const CROWDED: usize = 200_000;

#[derive(Debug, Default)]
pub(super) struct Ldl {
    /// The places above the diagonal that were analysed, as given, and where each lies in `upper`.
    places: Vec<(u32, u32)>,
    slots: Vec<u32>,
    /// The upper triangle in compressed columns. Each column ends with its diagonal.
    starts: Vec<u32>,
    rows: Vec<u32>,
    upper: Vec<f64>,
    symbolic: Option<SymbolicCholesky<u32>>,
    /// The pattern of a factor that has no blocks. The slots then lie in the factor, and end with those of the diagonal.
    simplicial: Option<Simplicial>,
    factor: Vec<f64>,
    /// A hash of the matrix that was last factorised, and the outcome.
    last: Option<(u128, Option<usize>)>,
    stack: Stack,
}

impl Ldl {
    /// Prepares for a matrix of this size with entries at these `(row, column)` above the diagonal, which may repeat.
    /// Returns the number of entries of the factor, if it is affordable.
    pub(super) fn analyse(&mut self, size: usize, places: &[(u32, u32)]) -> Option<usize> {
        if self.starts.len() != size + 1 || self.places != places {
            places.clone_into(&mut self.places);
            self.compress(size);
            let banded = places.iter().all(|(row, col)| col - row <= NARROW);
            let order = if banded { SymmetricOrdering::Identity } else { SymmetricOrdering::Amd };
            let pattern = SymbolicSparseColMatRef::new_checked(size, size, &self.starts, None, &self.rows);
            let mut settings = CholeskySymbolicParams::default();
            settings.amd_params.dense = if places.len() > CROWDED { 1.0 } else { settings.amd_params.dense };
            let symbolic = factorize_symbolic_cholesky(pattern, Side::Upper, order, settings);
            self.symbolic = symbolic.ok().filter(|symbolic| symbolic.len_val() <= MOST_ENTRIES);
            (self.simplicial, self.last) = (self.thin(), None);
        }
        self.symbolic.as_ref().map(SymbolicCholesky::len_val)
    }

    fn thin(&mut self) -> Option<Simplicial> {
        let symbolic = self.symbolic.as_ref()?;
        let SymbolicCholeskyRaw::Simplicial(columns) = symbolic.raw() else { return None };
        let natural: Vec<u32> = (0..symbolic.nrows() as u32).collect();
        let (order, place) = symbolic.perm().map_or((&natural[..], &natural[..]), |order| order.arrays());
        let thin = Simplicial::new(columns.col_ptr(), columns.row_idx(), order.to_vec());
        let slot = |(row, col): (u32, u32)| thin.slot(place[row as usize], place[col as usize]);
        self.slots = self.places.iter().copied().chain(natural.iter().map(|at| (*at, *at))).map(slot).collect();
        Some(thin)
    }

    fn compress(&mut self, size: usize) {
        // A counting sort by column, and then each short column by row.
        let (mut ends, mut total) = (vec![0_u32; size], 0);
        self.places.iter().for_each(|place| ends[place.1 as usize] += 1);
        ends.iter_mut().for_each(|end| total += std::mem::replace(end, total));
        let mut order = vec![(0, 0); self.places.len()];
        for (&(row, col), at) in self.places.iter().zip(0_u32..) {
            order[ends[col as usize] as usize] = (row, at);
            ends[col as usize] += 1;
        }
        self.slots.resize(order.len(), 0);
        (self.starts, self.rows, total) = (vec![0], Vec::new(), 0);
        for (end, col) in ends.into_iter().zip(0..) {
            let column = &mut order[std::mem::replace(&mut total, end) as usize..end as usize];
            column.sort_unstable();
            for repeats in column.chunk_by(|a, b| a.0 == b.0) {
                repeats.iter().for_each(|(_, at)| self.slots[*at as usize] = self.rows.len() as u32);
                self.rows.push(repeats[0].0);
            }
            self.rows.push(col);
            self.starts.push(self.rows.len() as u32);
        }
    }

    /// Factorises the matrix with this diagonal and these values at the analysed places. Returns the number of
    /// negative pivots, unless one was zero or not finite.
    pub(super) fn factorise(&mut self, diagonal: impl Iterator<Item = f64>, values: &[f64]) -> Option<usize> {
        self.upper.clear();
        self.upper.extend(diagonal);
        let key = xxh3_128_with_seed(bytemuck::cast_slice(values), xxh3_64(bytemuck::cast_slice(&self.upper)));
        if self.last.is_none_or(|last| last.0 != key) {
            self.last = Some((key, self.eliminate(values)));
        }
        self.last?.1
    }

    /// The diagonal comes in `upper`.
    fn eliminate(&mut self, values: &[f64]) -> Option<usize> {
        let (symbolic, size) = (self.symbolic.as_ref()?, self.starts.len() - 1);
        if let Some(thin) = &self.simplicial {
            let (factor, (slots, diagonal)) =
                (sized(&mut self.factor, symbolic.len_val()), self.slots.split_at(values.len()));
            factor.fill(0.0);
            slots.iter().zip(values).for_each(|(slot, value)| factor[*slot as usize] += value);
            diagonal
                .iter()
                .zip(&mut self.upper)
                .for_each(|(slot, value)| factor[*slot as usize] = std::mem::take(value));
            return thin.factorise(factor, &mut self.upper);
        }
        // The factor has room for the diagonal until it is written.
        sized(&mut self.factor, symbolic.len_val())[..size].copy_from_slice(&self.upper);
        let diagonal = self.factor[..size].iter().copied();
        let upper = sized(&mut self.upper, self.rows.len());
        upper.fill(0.0);
        self.slots.iter().zip(values).for_each(|(slot, value)| upper[*slot as usize] += value);
        self.starts[1..].iter().zip(diagonal).for_each(|(end, value)| upper[*end as usize - 1] = value);
        let pattern = SymbolicSparseColMatRef::new_checked(size, size, &self.starts, None, &self.rows);
        let stack = self.stack.of(symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default()));
        let (factor, matrix) = (sized(&mut self.factor, symbolic.len_val()), SparseColMatRef::new(pattern, upper));
        symbolic
            .factorize_numeric_ldlt(
                factor,
                matrix,
                Side::Upper,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .ok()?;

        let count = |negative: usize, pivot: f64| pivot.is_normal().then_some(negative + usize::from(pivot < 0.0));
        let SymbolicCholeskyRaw::Supernodal(nodes) = symbolic.raw() else { return None };
        let blocks = (0..nodes.n_supernodes()).map(|node| SupernodalLdltRef::new(nodes, factor).supernode(node).val());
        blocks.flat_map(|block| (0..block.ncols()).map(move |j| block[(j, j)])).try_fold(0, count)
    }

    /// Solves in place for each of the vectors that lie one after another in `vectors`.
    pub(super) fn solve(&self, vectors: &mut [f64], stack: &mut Stack) {
        let Some(symbolic) = &self.symbolic else { return };
        let (size, count) = (symbolic.nrows(), vectors.len() / symbolic.nrows());
        if let Some(thin) = &self.simplicial {
            let work = sized(&mut stack.1, size);
            return vectors.chunks_exact_mut(size).for_each(|x| thin.solve(&self.factor, x, work));
        }
        LdltRef::new(symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(vectors, size, count),
            Par::Seq,
            stack.of(symbolic.solve_in_place_scratch::<f64>(count, Par::Seq)),
        );
    }
}
