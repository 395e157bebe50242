//! The entries of a matrix that is known only by its products.

use argmin::core::Error;

use super::random::Random;
use super::rows::{Rows, row_dot};
use super::vector::{largest_magnitude, norm, squared_distance};

/// Overwrites its second argument with the matrix times its first.
pub(crate) type Product<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]) -> Result<(), Error>;

/// An entry of a product below this share of the largest is rounding, as a fast transform leaves everywhere.
const ROUNDING: f64 = 1e-15;

/// A pattern that fills more than one place in this many is no cheaper to probe than the whole matrix.
const SPARSE: usize = 8;

/// Colouring and filling take about the square of each row's length, and are given up beyond this total.
const MOST_WORK: usize = 200_000_000;

/// How closely probed entries must give a product, as a fraction of its length. It admits differences of gradients.
const AGREEMENT: f64 = 1e-3;

/// The places where a matrix may be nonzero, with its columns in colours: no row has two columns of one colour, so one
/// product for each colour gives every entry.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pattern {
    pub(crate) rows: Rows,
    colours: Vec<Colour>,
}

#[derive(Clone, Debug, Default)]
struct Colour {
    columns: Vec<usize>,
    /// The row of each of their entries, and its place in that row.
    entries: Vec<(usize, usize)>,
}

impl Pattern {
    /// The pattern of a sparse matrix with its values, if they give one more product rightly.
    pub(crate) fn find((len, cols): (usize, usize), product: Product<'_>) -> Result<Option<Self>, Error> {
        let Some(mut pattern) = Self::places((len, cols), product)? else { return Ok(None) };
        let (x, mut image) = (Random::new(1).vector(cols), vec![0.0; len]);
        pattern.fill(product, &mut vec![0.0; cols], &mut image)?;
        product(&x, &mut image)?;
        let ours: Vec<f64> = pattern.rows.iter().map(|row| row_dot(row, &x)).collect();
        Ok((squared_distance(&ours, &image).sqrt() <= AGREEMENT * norm(&image)).then_some(pattern))
    }

    /// Finds the places in `3√cols` products, or in one if the matrix is diagonal. `None` if it is not sparse.
    ///
    /// The columns are dealt into `√cols` classes in three ways: by blocks, by residues and at random. A row can have an
    /// entry only in a column all of whose classes reach it.
    fn places((len, cols): (usize, usize), product: Product<'_>) -> Result<Option<Self>, Error> {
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
        // symmetric matrix. For any other the last check does.
        let mut is_diagonal = len == cols;
        for bit in 0..usize::BITS - cols.leading_zeros() {
            is_diagonal = is_diagonal && reach(&|j| j >> bit & 1 == 1)?.iter().all(|i| i >> bit & 1 == 1);
        }
        is_diagonal = is_diagonal && reach(&|j| j & 1 == 0)?.iter().all(|i| i & 1 == 0);
        let mut rows = Rows::default();
        if is_diagonal {
            (0..len).for_each(|i| rows.push([(i, 0.0)]));
            return Ok(Some(Self::coloured(rows, cols)));
        }

        let mut reached = Vec::new();
        let ways: [&dyn Fn(usize) -> usize; 3] = [&|j| j / classes, &|j| j % classes, &|j| dealt[j]];
        for class_of in ways {
            let mut by_class = Rows::default();
            for class in 0..classes {
                by_class.push(reach(&|j| class_of(j) == class)?.into_iter().map(|i| (i, 0.0)));
                // Classes that each reach most rows mean a dense matrix, whatever the rest would show.
                let (hits, most) = (by_class.entries().len(), (class + 1) * len);
                if class >= 2 && (hits == most || (2 * hits > most && classes > 2 * SPARSE)) {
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

    /// Gives each column in turn the first colour that none of its rows has yet. A word holds a row's colours of one pass.
    fn coloured(rows: Rows, cols: usize) -> Self {
        let (columns, mut colour_of, mut colours) = (rows.transposed(cols), vec![0; cols], Vec::<Colour>::new());
        let mut left: Vec<usize> = (0..cols).collect();
        while !left.is_empty() {
            let (first, mut taken) = (colours.len(), vec![0_u64; rows.len()]);
            left.retain(|j| {
                let free = columns.row(*j).iter().fold(0, |all, (i, _)| all | taken[*i]).trailing_ones();
                if free < u64::BITS {
                    columns.row(*j).iter().for_each(|(i, _)| taken[*i] |= 1 << free);
                    colour_of[*j] = first + free as usize;
                    colours.resize_with(colours.len().max(colour_of[*j] + 1), Colour::default);
                    colours[colour_of[*j]].columns.push(*j);
                }
                free == u64::BITS
            });
        }
        for (i, row) in rows.iter().enumerate() {
            row.iter().enumerate().for_each(|(at, (j, _))| colours[colour_of[*j]].entries.push((i, at)));
        }
        colours.retain(|colour| !colour.entries.is_empty());
        Self { rows, colours }
    }

    /// The products that [`fill`](Self::fill) takes.
    pub(crate) fn colours(&self) -> usize {
        self.colours.len()
    }

    /// Sets the value at every place. `x` has an entry for each column, and `image` for each row.
    pub(crate) fn fill(&mut self, product: Product<'_>, x: &mut [f64], image: &mut [f64]) -> Result<(), Error> {
        for Colour { columns, entries } in &self.colours {
            crate::deadline::check()?;
            x.fill(0.0);
            columns.iter().for_each(|j| x[*j] = 1.0);
            product(x, image)?;
            entries.iter().for_each(|&(i, at)| self.rows.row_mut(i)[at].1 = image[i]);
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
        let pattern = Pattern::find((len, cols), &mut product).unwrap().unwrap();
        for (found, row) in pattern.rows.iter().zip(matrix.iter()) {
            assert!(row.iter().all(|entry| found.contains(entry)));
            assert!(found.iter().all(|entry| entry.1 == 0.0 || row.contains(entry)));
        }
        assert!(products < cols / 10, "{products}");
    }
}
