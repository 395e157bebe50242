//! The seen cells of a matrix, by row and by column.

use std::ops::Range;

use super::random::Random;

/// The cells of each row, or of each column.
#[derive(Clone, Debug)]
pub(crate) struct Lines {
    starts: Vec<usize>,
    /// Where each cell lies along its line.
    places: Vec<u32>,
    values: Vec<f64>,
}

impl Lines {
    /// From `(line, place, value)` triples, which keep their order within a line.
    fn new(count: usize, cells: impl Iterator<Item = (usize, usize, f64)> + Clone) -> Self {
        let mut starts = vec![0; count + 1];
        cells.clone().for_each(|(line, ..)| starts[line + 1] += 1);
        (0..count).for_each(|line| starts[line + 1] += starts[line]);
        let (mut places, mut values, mut next) = (vec![0; starts[count]], vec![0.0; starts[count]], starts.clone());
        cells.for_each(|(line, place, value)| {
            (places[next[line]], values[next[line]]) = (place as u32, value);
            next[line] += 1;
        });
        Self { starts, places, values }
    }

    /// The number of lines.
    pub(crate) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a line's cells stand among all.
    pub(crate) fn span(&self, line: usize) -> Range<usize> {
        self.starts[line]..self.starts[line + 1]
    }

    /// A line's places and values.
    pub(crate) fn line(&self, line: usize) -> (&[u32], &[f64]) {
        (&self.places[self.span(line)], &self.values[self.span(line)])
    }

    /// Every `(line, place, value)`.
    pub(crate) fn cells(&self) -> impl Iterator<Item = (usize, usize, f64)> + Clone {
        (0..self.len())
            .flat_map(move |line| self.span(line).map(move |at| (line, self.places[at] as usize, self.values[at])))
    }
}

/// Cells of a matrix. One position may hold several.
#[derive(Clone, Debug)]
pub(crate) struct Cells {
    /// By row, and by column.
    pub(crate) sides: [Lines; 2],
}

impl Cells {
    /// The most rows or columns.
    pub(crate) const MOST_LINES: usize = u32::MAX as usize;

    /// From `(row, column, value)` triples that lie inside the matrix.
    pub(crate) fn new((rows, cols): (usize, usize), cells: impl Iterator<Item = (usize, usize, f64)> + Clone) -> Self {
        Self::from_rows(Lines::new(rows, cells), cols)
    }

    /// The entries of a dense matrix that `is_seen` accepts, by their index.
    pub(crate) fn of_dense(matrix: &[f64], cols: usize, is_seen: impl Fn(usize) -> bool) -> Self {
        let (mut rows, mut found) = (Lines { starts: vec![0], places: Vec::new(), values: Vec::new() }, vec![0; cols]);
        for (i, row) in matrix.chunks_exact(cols).enumerate() {
            // A branch on each cell could not be predicted.
            let count = (0..cols).fold(0, |count, j| {
                found[count] = j as u32;
                count + usize::from(is_seen(i * cols + j))
            });
            rows.places.extend_from_slice(&found[..count]);
            rows.values.extend(found[..count].iter().map(|j| row[*j as usize]));
            rows.starts.push(rows.places.len());
        }
        Self::from_rows(rows, cols)
    }

    fn from_rows(rows: Lines, cols: usize) -> Self {
        let columns = Lines::new(cols, rows.cells().map(|(i, j, value)| (j, i, value)));
        Self { sides: [rows, columns] }
    }

    pub(crate) fn dim(&self) -> (usize, usize) {
        (self.sides[0].len(), self.sides[1].len())
    }

    pub(crate) fn values(&self) -> &[f64] {
        &self.sides[0].values
    }

    /// The mean of the values, or zero for none.
    pub(crate) fn mean(&self) -> f64 {
        super::vector::sum([self.values()], |[value]| value) / self.values().len().max(1) as f64
    }

    /// The rest, and `count` cells drawn at random.
    pub(crate) fn split(&self, count: usize, random: &mut Random) -> (Self, Vec<(usize, usize, f64)>) {
        let mut rows = Lines { starts: vec![0], places: Vec::new(), values: Vec::new() };
        let (all, mut drawn) = (&self.sides[0], Vec::with_capacity(count));
        for line in 0..all.len() {
            for at in all.span(line) {
                if random.uniform() * ((all.values.len() - at) as f64) < (count - drawn.len()) as f64 {
                    drawn.push((line, all.places[at] as usize, all.values[at]));
                } else {
                    rows.places.push(all.places[at]);
                    rows.values.push(all.values[at]);
                }
            }
            rows.starts.push(rows.places.len());
        }
        (Self::from_rows(rows, self.sides[1].len()), drawn)
    }
}
