//! The entries of a matrix that is known only by its products.

use argmin::core::Error;

use super::random::Random;
use super::rows::Rows;
use super::vector::largest_magnitude;

/// Overwrites its second argument with the matrix times its first.
pub(crate) type Product<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]) -> Result<(), Error>;

/// An entry of a product below this share of the largest is rounding, as a fast transform leaves everywhere.
const ROUNDING: f64 = 1e-15;

/// A pattern that fills more than one place in this many is no cheaper to probe than the whole matrix.
const SPARSE: usize = 8;

/// Colouring takes the square of each row's length, and is given up beyond this total: a few tenths of a second.
const MOST_WORK: usize = 200_000_000;

/// The places where a matrix may be nonzero, with its columns in colours: no row has two columns of one colour, so one
/// product for each colour gives every entry.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pattern {
    pub(crate) rows: Rows,
    colour: Vec<usize>,
    colours: usize,
}

impl Pattern {
    /// Finds the pattern in `3√cols` products, or in one if the matrix is diagonal. `None` if it is not sparse.
    ///
    /// The columns are dealt into `√cols` classes in three ways: by blocks, by residues and at random. A row can have an
    /// entry only in a column all of whose classes reach it.
    pub(crate) fn find((len, cols): (usize, usize), product: Product<'_>) -> Result<Option<Self>, Error> {
        let (mut random, mut x, mut image) = (Random::new(0), vec![0.0; cols], vec![0.0; len]);
        let classes = cols.isqrt() + 1;
        let dealt: Vec<usize> = (0..cols).map(|_| (random.uniform() * classes as f64) as usize).collect();
        let mut reach = |member: &dyn Fn(usize) -> bool| -> Result<Vec<usize>, Error> {
            crate::deadline::check()?;
            x.iter_mut().enumerate().for_each(|(j, x)| *x = if member(j) { 1.0 + random.uniform() } else { 0.0 });
            product(&x, &mut image)?;
            let least = ROUNDING * largest_magnitude(&image);
            Ok((0..len).filter(|i| image[*i].abs() > least || image[*i].is_nan()).collect())
        };
        // Any two columns differ in a bit of their index, so these products show every entry off the diagonal of a
        // symmetric matrix. For any other the caller's check does.
        let mut is_diagonal = len == cols;
        for bit in 0..usize::BITS - cols.leading_zeros() {
            is_diagonal = is_diagonal && reach(&|j| j >> bit & 1 == 1)?.iter().all(|i| i >> bit & 1 == 1);
        }
        is_diagonal = is_diagonal && reach(&|j| j & 1 == 0)?.iter().all(|i| i & 1 == 0);
        let mut rows = Rows::default();
        if is_diagonal {
            (0..len).for_each(|i| rows.push([(i, 0.0)]));
            return Ok(Some(Self { rows, colour: vec![0; cols], colours: 1 }));
        }

        let mut reached = Vec::new();
        let ways: [&dyn Fn(usize) -> usize; 3] = [&|j| j / classes, &|j| j % classes, &|j| dealt[j]];
        for class_of in ways {
            let mut by_class = Rows::default();
            for class in 0..classes {
                by_class.push(reach(&|j| class_of(j) == class)?.into_iter().map(|i| (i, 0.0)));
                // Classes that each reach most rows mean a dense matrix, whatever the rest would show.
                if class >= 2 && 2 * by_class.entries().len() > (class + 1) * len && classes > 2 * SPARSE {
                    return Ok(None);
                }
            }
            reached.push(by_class.transposed(len));
        }
        let (mut marks, mut work) = (vec![usize::MAX; classes], 0);
        for i in 0..len {
            reached[2].row(i).iter().for_each(|(class, _)| marks[*class] = i);
            let columns = |block: &(usize, f64)| {
                let first = block.0 * classes;
                reached[1].row(i).iter().map(move |residue| first + residue.0)
            };
            let candidates = reached[0].row(i).iter().flat_map(columns);
            rows.push(candidates.filter(|j| *j < cols && marks[dealt[*j]] == i).map(|j| (j, 0.0)));
            work += rows.row(i).len().pow(2);
            if work > MOST_WORK || SPARSE * rows.entries().len() > len.saturating_mul(cols) {
                return Ok(None);
            }
        }
        Ok(Some(Self::coloured(rows, cols)))
    }

    /// Gives each column in turn the first colour that none of its rows has yet.
    fn coloured(rows: Rows, cols: usize) -> Self {
        let (columns, mut colour, mut taken) = (rows.transposed(cols), vec![usize::MAX; cols], Vec::new());
        for j in 0..cols {
            for (other, _) in columns.row(j).iter().flat_map(|(i, _)| rows.row(*i)).filter(|entry| entry.0 < j) {
                taken[colour[*other]] = j;
            }
            colour[j] = taken.iter().position(|by| *by != j).unwrap_or(taken.len());
            taken.resize(taken.len().max(colour[j] + 1), j);
        }
        Self { rows, colour, colours: taken.len() }
    }

    /// The products that [`fill`](Self::fill) takes.
    pub(crate) fn colours(&self) -> usize {
        self.colours
    }

    /// Sets the value at every place. `x` has an entry for each column, and `image` for each row.
    pub(crate) fn fill(&mut self, product: Product<'_>, x: &mut [f64], image: &mut [f64]) -> Result<(), Error> {
        for colour in 0..self.colours {
            crate::deadline::check()?;
            x.iter_mut().zip(&self.colour).for_each(|(x, own)| *x = f64::from(*own == colour));
            product(x, image)?;
            for (i, value) in image.iter().enumerate().filter(|(_, value)| **value != 0.0 || colour == 0) {
                for entry in self.rows.row_mut(i) {
                    if self.colour[entry.0] == colour {
                        entry.1 = *value;
                    } else if colour == 0 {
                        entry.1 = 0.0;
                    }
                }
            }
        }
        Ok(())
    }
}

/// Overwrites `columns` with the columns of a matrix of `len` rows, one after another. `x` has an entry for each.
pub(crate) fn columns(len: usize, product: Product<'_>, x: &mut [f64], columns: &mut [f64]) -> Result<(), Error> {
    x.fill(0.0);
    for (j, column) in columns.chunks_exact_mut(len).enumerate() {
        crate::deadline::check()?;
        x[j] = 1.0;
        product(x, column)?;
        x[j] = 0.0;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::rows::row_dot;

    #[test]
    fn a_sparse_matrix_is_recovered_in_few_products() {
        let (mut random, mut matrix, mut products) = (Random::new(3), Rows::default(), 0);
        let (len, cols) = (700, 2000);
        for i in 0..len {
            let first = (random.uniform() * cols as f64) as usize;
            matrix.push((0..i % 5).map(|k| ((first + 331 * k * k) % cols, 1.5 + random.signed())));
        }
        let mut product = |x: &[f64], out: &mut [f64]| {
            products += 1;
            out.iter_mut().zip(matrix.iter()).for_each(|(out, row)| *out = row_dot(row, x));
            Ok(())
        };
        let mut pattern = Pattern::find((len, cols), &mut product).unwrap().unwrap();
        pattern.fill(&mut product, &mut vec![0.0; cols], &mut vec![0.0; len]).unwrap();
        for (found, row) in pattern.rows.iter().zip(matrix.iter()) {
            assert!(row.iter().all(|entry| found.contains(entry)));
            assert!(found.iter().all(|entry| entry.1 == 0.0 || row.contains(entry)));
        }
        assert!(products < cols / 10, "{products}");
    }
}
