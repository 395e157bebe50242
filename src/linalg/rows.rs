//! Sparse rows that are built one after another, in storage that is kept from one matrix to the next.

/// A matrix in compressed rows. A row's columns are distinct, in any order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rows {
    /// Where each row ends.
    ends: Vec<usize>,
    entries: Vec<(usize, f64)>,
}

impl Rows {
    pub(crate) fn clear(&mut self) {
        self.ends.clear();
        self.entries.clear();
    }

    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = (usize, f64)>) {
        self.entries.extend(row);
        self.ends.push(self.entries.len());
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    /// The entries of all rows.
    pub(crate) fn entries(&self) -> &[(usize, f64)] {
        &self.entries
    }

    fn span(&self, row: usize) -> std::ops::Range<usize> {
        row.checked_sub(1).map_or(0, |earlier| self.ends[earlier])..self.ends[row]
    }

    pub(crate) fn row(&self, row: usize) -> &[(usize, f64)] {
        &self.entries[self.span(row)]
    }

    pub(crate) fn row_mut(&mut self, row: usize) -> &mut [(usize, f64)] {
        let span = self.span(row);
        &mut self.entries[span]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[(usize, f64)]> {
        (0..self.len()).map(|row| self.row(row))
    }

    /// The rows of a matrix of `len` rows that is given as `(row, column, value)`. It calls `triplets` twice.
    pub(crate) fn from_triplets<I: Iterator<Item = (usize, usize, f64)>>(len: usize, triplets: impl Fn() -> I) -> Self {
        let (mut ends, mut total) = (vec![0; len], 0);
        triplets().for_each(|(row, ..)| ends[row] += 1);
        for end in &mut ends {
            total += std::mem::replace(end, total);
        }
        let mut entries = vec![(0, 0.0); total];
        for (row, col, value) in triplets() {
            entries[ends[row]] = (col, value);
            ends[row] += 1;
        }
        Self { ends, entries }
    }

    /// Every `(row, column, value)`.
    pub(crate) fn triplets(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.iter().enumerate().flat_map(|(row, entries)| entries.iter().map(move |&(col, value)| (row, col, value)))
    }

    /// The transpose of a matrix of `cols` columns.
    pub(crate) fn transposed(&self, cols: usize) -> Self {
        Self::from_triplets(cols, || self.triplets().map(|(row, col, value)| (col, row, value)))
    }
}

/// The product of a sparse row with a vector.
#[inline]
pub(crate) fn row_dot(row: &[(usize, f64)], x: &[f64]) -> f64 {
    row.iter().map(|&(col, value)| value * x[col]).sum()
}

/// `out += factor · row`.
#[inline]
pub(crate) fn add_row(out: &mut [f64], factor: f64, row: &[(usize, f64)]) {
    row.iter().for_each(|&(col, value)| out[col] += factor * value);
}

/// A sum of sparse rows.
#[derive(Clone, Debug, Default)]
pub(crate) struct Accumulator {
    entries: Vec<(usize, f64)>,
    /// Where each column is in `entries`, if that entry has the column.
    places: Vec<usize>,
}

impl Accumulator {
    /// Begins a sum of rows of `cols` columns.
    pub(crate) fn reset(&mut self, cols: usize) {
        self.entries.clear();
        self.places.resize(cols, 0);
    }

    pub(crate) fn add(&mut self, factor: f64, row: impl IntoIterator<Item = (usize, f64)>) {
        for (col, value) in row {
            match self.entries.get_mut(self.places[col]) {
                Some(entry) if entry.0 == col => entry.1 += factor * value,
                _ => {
                    self.places[col] = self.entries.len();
                    self.entries.push((col, factor * value));
                }
            }
        }
    }

    pub(crate) fn entries(&self) -> &[(usize, f64)] {
        &self.entries
    }
}
