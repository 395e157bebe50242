//! A sparse `LDLᵀ` by panels of columns that share their rows.
//!
//! faer's own visits every descendant of each panel, and calls a dense kernel for each, however small. On a grid most panels
//! are tiny, so here the pairs that meet are listed once, and only large ones go to a dense product.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;
use faer::{Accum, MatMut, MatRef, Par};

use super::ldl::Elimination;
use super::vector::{sized, vectorised};

/// A product is left to faer from so many columns on each side, and so many multiplications in all.
const BLOCKED: (usize, usize) = (4, 2000);

/// A wide panel is eliminated so many columns at a time.
const STRIP: usize = 24;

/// A lone column of no more entries than this is taken entry by entry.
const THIN: usize = 16;

/// Whole columns that lie one after another in the factor, with `D` on their diagonal.
#[derive(Debug)]
struct Panel {
    columns: Range<usize>,
    /// The span of its rows in the list, which begin with its own columns, and the place of its first value.
    rows: Range<usize>,
    first: usize,
}

impl Panel {
    /// Whether it is one short column, as each unknown of a linear programme is. The kernels' set-up would be all its work.
    fn is_thin(&self) -> bool {
        self.columns.len() == 1 && self.rows.len() <= THIN
    }

    fn values(&self) -> Range<usize> {
        self.first..self.first + self.columns.len() * self.rows.len()
    }
}

#[derive(Debug)]
pub(super) struct Supernodal {
    panels: Vec<Panel>,
    rows: Vec<u32>,
    /// The panel of each column.
    owners: Vec<u32>,
    /// A panel, an earlier one, and the span of the latter's rows that are the former's columns.
    links: Vec<[u32; 4]>,
    /// Where each row lies in the present panel, and the same for the rows of one link.
    places: [Vec<u32>; 2],
}

/// `out −= Σ weight(j) · column j`, over the first `count` columns, which begin `height` apart.
#[inline(always)]
fn subtract(out: &mut [f64], (columns, height): (&[f64], usize), count: usize, weight: impl Fn(usize) -> f64) {
    let len = out.len();
    let column = |j: usize| (&columns[j * height..][..len], weight(j));
    for j in (0..count / 4).map(|four| 4 * four) {
        let ((a, p), (b, q), (c, r), (d, s)) = (column(j), column(j + 1), column(j + 2), column(j + 3));
        for i in 0..len {
            out[i] -= (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]);
        }
    }
    for j in count - count % 4..count {
        let (a, p) = column(j);
        for i in 0..len {
            out[i] -= p * a[i];
        }
    }
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, b, mut sums, mut rest) = (a.chunks_exact(8), b[..a.len()].chunks_exact(8), [0.0; 8], 0.0);
    for (a, b) in a.remainder().iter().zip(b.remainder()) {
        rest += a * b;
    }
    for (a, b) in a.zip(b) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    rest + (((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7])))
}

/// Takes what the finished columns `done` add off the lower part of `out`: the block whose columns are their `rows`, and
/// whose rows are those and all below.
#[inline(always)]
fn update(mut out: MatMut<'_, f64>, (done, height): (&[f64], usize), rows: Range<usize>, spare: &mut Vec<f64>) {
    let (width, weight) = (done.len() / height, |row: usize, j: usize| done[j * height + row] * done[j * (height + 1)]);
    if width.min(rows.len()) >= BLOCKED.0 && width * rows.len() * out.nrows() >= BLOCKED.1 {
        spare.clear();
        (0..width).for_each(|j| spare.extend(rows.clone().map(|row| weight(row, j))));
        let below = MatRef::from_column_major_slice(done, height, width).subrows(rows.start, out.nrows());
        return matmul(out, Accum::Add, below, MatRef::from_row_major_slice(spare, width, rows.len()), -1.0, Par::Seq);
    }
    for (at, row) in rows.enumerate().filter(|_| width > 0) {
        let Some(column) = out.as_mut().col_mut(at).try_as_col_major_mut() else { continue };
        subtract(&mut column.as_slice_mut()[at..], (&done[row..], height), width, |j| weight(row, j));
    }
}

/// Factorises a panel that has had all its updates. Returns the number of negative pivots.
#[inline(always)]
fn eliminate(panel: &mut [f64], height: usize, spare: &mut Vec<f64>) -> Option<usize> {
    let (width, mut negative) = (panel.len() / height, 0);
    for left in (0..width).step_by(STRIP) {
        let (count, (done, strip)) = (STRIP.min(width - left), panel.split_at_mut(left * height));
        let out = MatMut::from_column_major_slice_mut(&mut strip[..count * height], height, count);
        update(out.subrows_mut(left, height - left), (done, height), left..left + count, spare);
        for (at, row) in (left..left + count).enumerate() {
            let (done, column) = strip[..(at + 1) * height].split_at_mut(at * height + row);
            let weight = |j: usize| done[j * height + row] * done[j * (height + 1) + left];
            subtract(column, (&done[row..], height), at, weight);
            let pivot = Some(column[0]).filter(|pivot| pivot.is_normal())?;
            let inverse = 1.0 / pivot;
            for entry in &mut column[1..] {
                *entry *= inverse;
            }
            negative += usize::from(pivot < 0.0);
        }
    }
    Some(negative)
}

impl Supernodal {
    pub(super) fn new(nodes: &SymbolicSupernodalCholesky<u32>) -> Self {
        let (mut panels, mut rows, mut owners, mut links) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (number, (begin, end)) in nodes.supernode_begin().iter().zip(nodes.supernode_end()).enumerate() {
            let (from, first) = (rows.len(), nodes.col_ptr_for_val()[number] as usize);
            rows.extend((*begin..*end).chain(nodes.supernode(number).pattern().iter().copied()));
            owners.resize(*end as usize, number as u32);
            panels.push(Panel { columns: *begin as usize..*end as usize, rows: from..rows.len(), first });
        }
        for (panel, number) in panels.iter().zip(0..) {
            let mut from = panel.columns.len() as u32;
            let below = &rows[panel.rows.clone()][from as usize..];
            for run in below.chunk_by(|a, b| owners[*a as usize] == owners[*b as usize]) {
                links.push([owners[run[0] as usize], number, from, from + run.len() as u32]);
                from += run.len() as u32;
            }
        }
        links.sort_unstable();
        Self { places: [vec![0; owners.len()], Vec::new()], panels, rows, owners, links }
    }

    /// The rows and the entries of a panel's first column, below its diagonal.
    #[inline(always)]
    fn below<'a>(&'a self, panel: &Panel, values: &'a [f64]) -> impl Iterator<Item = (usize, f64)> + use<'a> {
        self.rows[panel.rows.clone()].iter().zip(values).skip(1).map(|(row, entry)| (*row as usize, *entry))
    }
}

impl Elimination for Supernodal {
    fn factorise(&mut self, factor: &mut [f64], [block, spare]: &mut [Vec<f64>; 2]) -> Option<usize> {
        let Self { panels, rows, links, places: [places, targets], .. } = self;
        vectorised(
            #[inline(always)]
            || {
                let (mut negative, mut links) = (0, links.iter().peekable());
                for (panel, number) in panels.iter().zip(0..) {
                    let (height, (done, own)) =
                        (panel.rows.len(), factor[..panel.values().end].split_at_mut(panel.first));
                    rows[panel.rows.clone()].iter().zip(0..).for_each(|(row, place)| places[*row as usize] = place);
                    while let Some(link) = links.next_if(|link| link[0] == number) {
                        let (earlier, shared) = (&panels[link[1] as usize], link[2] as usize..link[3] as usize);
                        targets.clear();
                        targets
                            .extend(rows[earlier.rows.clone()][shared.start..].iter().map(|row| places[*row as usize]));
                        let (source, top) = ((&done[earlier.values()], earlier.rows.len()), targets[0] as usize);
                        if targets.last() == Some(&((top + targets.len() - 1) as u32)) {
                            let whole = MatMut::from_column_major_slice_mut(own, height, panel.columns.len());
                            update(whole.submatrix_mut(top, top, targets.len(), shared.len()), source, shared, spare);
                            continue;
                        } else if earlier.columns.len() == 1 {
                            let (pivot, entries) = (source.0[0], &source.0[shared.start..]);
                            for at in 0..shared.len() {
                                let (column, weight) = (&mut own[targets[at] as usize * height..], pivot * entries[at]);
                                for (place, entry) in targets[at..].iter().zip(&entries[at..]) {
                                    column[*place as usize] -= weight * entry;
                                }
                            }
                            continue;
                        }
                        block.clear();
                        block.resize(targets.len() * shared.len(), 0.0);
                        update(
                            MatMut::from_column_major_slice_mut(block, targets.len(), shared.len()),
                            source,
                            shared,
                            spare,
                        );
                        for (at, changes) in block.chunks_exact(targets.len()).enumerate() {
                            let column = &mut own[targets[at] as usize * height..][..height];
                            for (place, change) in targets[at..].iter().zip(&changes[at..]) {
                                column[*place as usize] += change;
                            }
                        }
                    }
                    negative += eliminate(own, height, spare)?;
                }
                Some(negative)
            },
        )
    }

    fn solve(&self, factor: &[f64], x: &mut [f64], spare: &mut Vec<f64>) {
        let spare = sized(spare, x.len());
        vectorised(
            #[inline(always)]
            || {
                for panel in &self.panels {
                    let (values, height, width) = (&factor[panel.values()], panel.rows.len(), panel.columns.len());
                    if panel.is_thin() {
                        let own = x[panel.columns.start];
                        self.below(panel, values).for_each(|(row, entry)| x[row] -= entry * own);
                        continue;
                    }
                    let (own, below) = (&mut x[panel.columns.clone()], &mut spare[..height - width]);
                    for j in 0..width {
                        let (done, rest) = own.split_at_mut(j + 1);
                        subtract(rest, (&values[j * height + j + 1..], height), 1, |_| done[j]);
                    }
                    below.fill(0.0);
                    subtract(below, (&values[width..], height), width, |j| own[j]);
                    for (row, change) in self.rows[panel.rows.clone()][width..].iter().zip(&*below) {
                        x[*row as usize] += change;
                    }
                }
                for panel in self.panels.iter().rev() {
                    let (values, height, width) = (&factor[panel.values()], panel.rows.len(), panel.columns.len());
                    if panel.is_thin() {
                        let own = x[panel.columns.start] / values[0];
                        x[panel.columns.start] =
                            self.below(panel, values).fold(own, |own, (row, entry)| own - entry * x[row]);
                        continue;
                    }
                    let (own, below) = spare[..height].split_at_mut(width);
                    for (entry, row) in below.iter_mut().zip(&self.rows[panel.rows.clone()][width..]) {
                        *entry = x[*row as usize];
                    }
                    // In the order of memory first, which leaves the triangle in the cache.
                    for (j, entry) in x[panel.columns.clone()].iter().enumerate() {
                        own[j] = entry / values[j * (height + 1)] - dot(below, &values[j * height + width..]);
                    }
                    for j in (0..width).rev() {
                        own[j] -= dot(&own[j + 1..], &values[j * (height + 1) + 1..]);
                        x[panel.columns.start + j] = own[j];
                    }
                }
            },
        );
    }

    fn column(&self, col: usize) -> (&[u32], usize) {
        let panel = &self.panels[self.owners[col] as usize];
        let at = col - panel.columns.start;
        (&self.rows[panel.rows.clone()][at..], panel.first + at * (panel.rows.len() + 1))
    }
}
