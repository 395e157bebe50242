//! The dense Cholesky factorisation, by faer on one thread.

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::cholesky::llt::factor::{LltError, cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{MatMut, MatRef, Par};

use super::vector::{sized, vectorised};

/// Up to this size a plain loop is several times faster than faer's kernel, which stalls on its masked stores.
/// Completion factorises such a matrix for every row and column in every sweep.
const TINY: usize = 16;

/// Scratch space for faer, which only grows.
#[derive(Clone, Debug, Default)]
struct Stack(Vec<std::mem::MaybeUninit<u8>>);

impl Stack {
    fn of(&mut self, wanted: StackReq) -> &mut MemStack {
        self.0.resize(self.0.len().max(wanted.unaligned_bytes_required()), std::mem::MaybeUninit::uninit());
        MemStack::new(&mut self.0)
    }
}

/// The factorisation `LLᵀ` of a positive definite matrix. It keeps its storage from one matrix to the next.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cholesky {
    size: usize,
    /// `L`, column by column.
    lower: Vec<f64>,
    stack: Stack,
}

impl Cholesky {
    /// Factorises the matrix whose lower triangle is `entry(row, column)`. The error is the first row at which it
    /// proves not to be positive definite.
    pub(crate) fn factorise(&mut self, size: usize, entry: impl Fn(usize, usize) -> f64) -> Result<(), usize> {
        self.fill(size, entry);
        self.finish()
    }

    /// The first half of [`factorise`](Self::factorise), after which more can be added to the lower triangle.
    pub(super) fn fill(&mut self, size: usize, entry: impl Fn(usize, usize) -> f64) -> MatMut<'_, f64> {
        self.size = size;
        for (j, column) in sized(&mut self.lower, size * size).chunks_exact_mut(size.max(1)).enumerate() {
            column.iter_mut().enumerate().skip(j).for_each(|(i, slot)| *slot = entry(i, j));
        }
        MatMut::from_column_major_slice_mut(&mut self.lower, size, size)
    }

    /// The second half.
    pub(super) fn finish(&mut self) -> Result<(), usize> {
        let size = self.size;
        if size <= TINY {
            return self.eliminate();
        }
        let stack = self.stack.of(cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default()));
        let matrix = MatMut::from_column_major_slice_mut(&mut self.lower, size, size);
        cholesky_in_place(matrix, Default::default(), Par::Seq, stack, Default::default())
            .map_err(|LltError::NonPositivePivot { index }| index)?;
        (0..size).find(|j| !self.lower[j * (size + 1)].is_normal()).map_or(Ok(()), Err)
    }

    fn eliminate(&mut self) -> Result<(), usize> {
        let size = self.size;
        for j in 0..size {
            let (column, later) = self.lower[j * size..].split_at_mut(size);
            let root = Some(column[j].sqrt()).filter(|root| root.is_normal()).ok_or(j)?;
            let inverse = 1.0 / root;
            column[j] = root;
            column[j + 1..].iter_mut().for_each(|entry| *entry *= inverse);
            for (k, other) in (j + 1..).zip(later.chunks_exact_mut(size)) {
                other[k..].iter_mut().zip(&column[k..]).for_each(|(entry, own)| *entry -= column[k] * own);
            }
        }
        Ok(())
    }

    /// Takes an unknown out of the system, by rotations. A solve then leaves it at zero if its force is zero.
    pub(crate) fn remove(&mut self, at: usize) {
        let size = self.size;
        let (earlier, rest) = self.lower.split_at_mut(at * size);
        let (own, later) = rest.split_at_mut(size);
        earlier.chunks_exact_mut(size).for_each(|column| column[at] = 0.0);
        vectorised(
            #[inline(always)]
            || {
                for (j, column) in (at + 1..).zip(later.chunks_exact_mut(size)) {
                    let length = column[j].hypot(own[j]);
                    let (cos, sin) = (column[j] / length, own[j] / length);
                    for (a, b) in column[j..].iter_mut().zip(&mut own[j..]) {
                        (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
                    }
                }
            },
        );
        own.fill(0.0);
        own[at] = 1.0;
    }

    fn factor(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.lower, self.size, self.size)
    }

    /// Replaces `x` by `L⁻¹x`. Zeros cost nothing. For one vector, plain substitution beats faer's blocked one.
    pub(crate) fn forward(&self, x: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                for (j, column) in self.lower.chunks_exact(self.size.max(1)).enumerate() {
                    if x[j] != 0.0 {
                        let value = x[j] / column[j];
                        x[j] = value;
                        x[j + 1..].iter_mut().zip(&column[j + 1..]).for_each(|(x, entry)| *x -= value * entry);
                    }
                }
            },
        );
    }

    /// Replaces `x` by `L⁻ᵀx`.
    pub(crate) fn backward(&self, x: &mut [f64]) {
        for (j, column) in self.lower.chunks_exact(self.size.max(1)).enumerate().rev() {
            x[j] = (x[j] - super::vector::short_dot(&column[j + 1..], &x[j + 1..self.size])) / column[j];
        }
    }

    /// [`forward`](Self::forward) on each column of a matrix with rows of this width.
    pub(crate) fn forward_rows(&self, matrix: &mut [f64], width: usize) {
        let matrix = MatMut::from_row_major_slice_mut(&mut matrix[..self.size * width], self.size, width);
        solve_lower_triangular_in_place(self.factor(), matrix, Par::Seq);
    }

    /// [`backward`](Self::backward) on each column of a matrix with rows of this width.
    pub(crate) fn backward_rows(&self, matrix: &mut [f64], width: usize) {
        let matrix = MatMut::from_row_major_slice_mut(&mut matrix[..self.size * width], self.size, width);
        solve_upper_triangular_in_place(self.factor().transpose(), matrix, Par::Seq);
    }

    /// Replaces `x` by `(LLᵀ)⁻¹x`.
    pub(crate) fn solve(&self, x: &mut [f64]) {
        self.forward(x);
        self.backward(x);
    }
}
