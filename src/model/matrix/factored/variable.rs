//! The variable of the completion on factors, and the loss on it.
//!
//! It holds each row's coordinates and offset, then each column's, then the mean and the roots of the two ridges. So a
//! ridge that the run chooses is part of its answer, of its objective and of its checkpoints.

use std::sync::Arc;

use argmin::core::Error;

use crate::Shape;
use crate::error::has_len;
use crate::linalg::cells::Cells;
use crate::linalg::small::dot;
use crate::loss::Loss;
use crate::refine::{Encoding, Factorisation, Ridge, Side};

/// The entries after the factors: the mean, and the ridges.
const SCALARS: usize = 1 + RIDGES;
pub(super) const RIDGES: usize = 2;

#[derive(Clone, Debug)]
pub(super) struct Packed {
    pub(super) cells: Arc<Cells>,
    pub(super) rank: usize,
    pub(super) has_offsets: bool,
    /// `None` where the variable's own counts. The offsets' is then 0, unless the other is `None` too.
    pub(super) ridge: Option<f64>,
    pub(super) offset_ridge: Option<f64>,
}

impl Packed {
    fn width(&self) -> usize {
        self.rank + usize::from(self.has_offsets)
    }

    pub(super) fn len(&self) -> usize {
        let (rows, cols) = self.cells.dim();
        (rows + cols) * self.width() + SCALARS
    }

    /// The ridges that are not the variable's own.
    fn given(&self) -> [Option<f64>; 2] {
        [self.ridge, self.offset_ridge.or(self.ridge.map(|_| 0.0))]
    }

    pub(super) fn unpack(&self, x: &[f64]) -> Result<(Factorisation, Ridge), Error> {
        has_len("the variable", x, self.len())?;
        let (factors, scalars) = x.split_at(x.len() - SCALARS);
        let sides =
            <[&[f64]; 2]>::from(factors.split_at(self.cells.dim().0 * self.width())).map(|side| Side(side.to_vec()));
        let [factors, offsets] = [0, 1].map(|at| self.given()[at].unwrap_or(scalars[at + 1].powi(2)));
        let mean = if self.has_offsets { scalars[0] } else { 0.0 };
        Ok((Factorisation { sides, rank: self.rank, has_offsets: self.has_offsets, mean }, Ridge { factors, offsets }))
    }
}

impl Encoding for Packed {
    fn read(&self, x: &[f64]) -> Result<Option<Factorisation>, Error> {
        let (mut fit, ridge) = self.unpack(x)?;
        fit.balance(&self.cells, ridge, 0.0)?;
        Ok(Some(fit).filter(|fit| fit.rank > 0))
    }

    fn write(&self, mut fit: Factorisation, ridge: Ridge, x: &mut [f64]) {
        fit.reshape(self.cells.dim(), self.rank, |_, _, old, new| new[..old.len()].copy_from_slice(old));
        let scalars = [fit.mean, ridge.factors.sqrt(), ridge.offsets.sqrt()];
        x.copy_from_slice(&[&fit.sides[0].0[..], &fit.sides[1].0, &scalars].concat());
    }
}

impl Loss for Packed {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        let (fit, ridge) = self.unpack(x)?;
        let squares = self.cells.sides[0].cells().map(|(i, j, value)| (fit.at(i, j) - value).powi(2));
        Ok(0.5 * squares.sum::<f64>() + fit.penalty(ridge))
    }

    fn gradient_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        has_len("the gradient", out, x.len())?;
        let ((fit, ridge), rank, width) = (self.unpack(x)?, self.rank, self.width());
        let (lines, scalars) = out.split_at_mut(x.len() - SCALARS);
        scalars.fill(0.0);
        for (out, line) in lines.chunks_exact_mut(width).zip(x.chunks_exact(width)) {
            (0..width).for_each(|at| out[at] = ridge.on(at, rank) * line[at]);
            for (at, part) in [&line[..rank], &line[rank..]].into_iter().enumerate() {
                scalars[at + 1] += if self.given()[at].is_none() { dot(part, part) * x[x.len() - 2 + at] } else { 0.0 };
            }
        }
        let rows = self.cells.dim().0;
        let (across, down) = lines.split_at_mut(rows * width);
        for (i, own) in across.chunks_exact_mut(width).enumerate() {
            let ((places, values), left) = (self.cells.sides[0].line(i), fit.line(0, i));
            for (j, value) in places.iter().map(|place| *place as usize).zip(values) {
                let (miss, right, other) = (fit.at(i, j) - value, fit.line(1, j), &mut down[j * width..][..width]);
                for at in 0..rank {
                    own[at] += miss * right[at];
                    other[at] += miss * left[at];
                }
                if self.has_offsets {
                    [&mut own[rank], &mut other[rank], &mut scalars[0]].into_iter().for_each(|slope| *slope += miss);
                }
            }
        }
        Ok(())
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Vector(self.len()))
    }
}
