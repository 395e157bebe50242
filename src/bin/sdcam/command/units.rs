//! Columns in very different units: finding them, and putting them on one scale.

use ndarray::Array2;

use crate::text::readable;

/// Sizes are in different units if two that are next in order are this far apart, or the ends its square. At a tenth of
/// the size a column has a hundredth of the weight in a sum of squares.
const APART: f64 = 10.0;

/// A centre and a size for each column.
#[derive(Clone, Debug)]
pub(super) struct Units {
    centres: Vec<f64>,
    /// Zero for a column that does not vary.
    sizes: Vec<f64>,
}

impl Units {
    /// Each column's root mean square, about its mean if `centred`. A cell is a column and a value, which may be NaN.
    pub(super) fn of(cells: impl Iterator<Item = (usize, f64)>, width: usize, centred: bool) -> Self {
        let (mut counts, mut centres, mut squares) = (vec![0.0; width], vec![0.0; width], vec![0.0; width]);
        for (column, value) in cells.filter(|cell| !cell.1.is_nan()) {
            counts[column] += 1.0;
            let apart = value - centres[column];
            centres[column] += if centred { apart / counts[column] } else { 0.0 };
            squares[column] += apart * (value - centres[column]);
        }
        let size = |(squares, count): (&f64, &f64)| (squares / count.max(1.0)).sqrt();
        Self { centres, sizes: squares.iter().zip(&counts).map(size).collect() }
    }

    /// The same of a matrix.
    pub(super) fn of_columns(values: &Array2<f64>, centred: bool) -> Self {
        Self::of(values.indexed_iter().map(|(at, value)| (at.1, *value)), values.ncols(), centred)
    }

    /// Each channel's noise, as the median of its moves from sample to sample, which its changes hardly affect.
    pub(super) fn of_channels(values: &Array2<f64>) -> Self {
        let size = |column: ndarray::ArrayView1<'_, f64>| {
            let seen: Vec<f64> = column.iter().copied().filter(|value| !value.is_nan()).collect();
            let mut moves: Vec<f64> = seen.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
            moves.retain(|size| *size > 0.0);
            moves.sort_unstable_by(f64::total_cmp);
            moves.get(moves.len() / 2).copied().unwrap_or(0.0)
        };
        Self { centres: vec![0.0; values.ncols()], sizes: values.columns().into_iter().map(size).collect() }
    }

    /// The columns that vary, from the smallest to the largest.
    fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.sizes.len()).filter(|column| self.sizes[*column] > 0.0).collect();
        order.sort_by(|a, b| self.sizes[*a].total_cmp(&self.sizes[*b]));
        order
    }

    fn ratio(&self, small: usize, large: usize) -> f64 {
        self.sizes[large] / self.sizes[small]
    }

    /// The smallest column and the largest, if they seem to be in different units.
    pub(super) fn unlike(&self) -> Option<[usize; 2]> {
        let order = self.order();
        let (small, large) = (*order.first()?, *order.last()?);
        let has_gap = order.windows(2).any(|pair| self.ratio(pair[0], pair[1]) >= APART);
        (has_gap || self.ratio(small, large) >= APART * APART).then_some([small, large])
    }

    /// A column of middling size and the largest, if that one dwarfs it.
    pub(super) fn dominated(&self) -> Option<[usize; 2]> {
        let order = self.order();
        let (middle, large) = (order[order.len().checked_sub(1)? / 2], *order.last()?);
        (self.ratio(middle, large) >= APART).then_some([middle, large])
    }

    /// The warning about two columns, which `name` names.
    pub(super) fn warning(&self, [small, large]: [usize; 2], name: impl Fn(usize) -> String) -> String {
        let (times, small, large) = (readable(self.ratio(small, large)), name(small), name(large));
        format!("{large} is {times} times the size of {small}, and dominates; if their units differ, give --scale")
    }

    fn size(&self, column: usize) -> f64 {
        if self.sizes[column] > 0.0 { self.sizes[column] } else { 1.0 }
    }

    /// A value of a column, on the common scale.
    pub(super) fn scaled(&self, column: usize, value: f64) -> f64 {
        (value - self.centres[column]) / self.size(column)
    }

    /// A value on the common scale, in its column's units.
    pub(super) fn restored(&self, column: usize, value: f64) -> f64 {
        value * self.size(column) + self.centres[column]
    }

    pub(super) fn scale(&self, values: &mut Array2<f64>) {
        values.indexed_iter_mut().for_each(|(at, value)| *value = self.scaled(at.1, *value));
    }

    pub(super) fn restore(&self, values: &mut Array2<f64>) {
        values.indexed_iter_mut().for_each(|(at, value)| *value = self.restored(at.1, *value));
    }
}
