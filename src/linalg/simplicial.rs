//! A sparse `LDLᵀ` column by column, for factors too thin for blocks.
//!
//! faer's own permutes the matrix and finds each row's pattern again at every factorisation. Newton steps factorise one
//! pattern many times, so here both are worked out once.

use super::ldl::Elimination;
use super::vector::{sized, vectorised};

/// The pattern of `L`, whose columns each begin with their diagonal.
#[derive(Debug)]
pub(super) struct Simplicial {
    starts: Vec<u32>,
    rows: Vec<u32>,
    /// For each row in turn, its entries left of the diagonal: the place of each, and the span of its column.
    links: Vec<[u32; 3]>,
    link_ends: Vec<u32>,
}

impl Simplicial {
    pub(super) fn new(starts: &[u32], rows: &[u32]) -> Self {
        let (mut link_ends, mut total) = (vec![0_u32; starts.len() - 1], 0);
        let below = || starts.windows(2).flat_map(|span| (span[0] + 1..span[1]).map(|at| [at, span[0], span[1]]));
        below().for_each(|link| link_ends[rows[link[0] as usize] as usize] += 1);
        link_ends.iter_mut().for_each(|end| total += std::mem::replace(end, total));
        let mut links = vec![[0; 3]; total as usize];
        for link in below() {
            let end = &mut link_ends[rows[link[0] as usize] as usize];
            links[*end as usize] = link;
            *end += 1;
        }
        Self { starts: starts.to_vec(), rows: rows.to_vec(), links, link_ends }
    }

    #[inline(always)]
    fn eliminate(&self, factor: &mut [f64], work: &mut [f64]) -> Option<usize> {
        let (mut negative, mut first_link) = (0, 0);
        for (span, last_link) in self.starts.windows(2).zip(&self.link_ends) {
            let (start, end) = (span[0] as usize, span[1] as usize);
            let (done, rest) = factor.split_at_mut(start);
            let (column, rows) = (&mut rest[..end - start], &self.rows[start..end]);
            for link in &self.links[std::mem::replace(&mut first_link, *last_link as usize)..*last_link as usize] {
                let [at, diagonal, stop] = link.map(|place| place as usize);
                let weight = done[at] * done[diagonal];
                // What is left of an earlier column lies within this one's pattern, and is often all of it.
                if stop - at == column.len() {
                    column.iter_mut().zip(&done[at..stop]).for_each(|(own, entry)| *own -= weight * entry);
                    continue;
                }
                for (row, entry) in self.rows[at..stop].iter().zip(&done[at..stop]) {
                    work[*row as usize] += weight * entry;
                }
            }
            let pivot = column[0] - work[rows[0] as usize];
            let inverse = 1.0 / pivot;
            for (entry, row) in column.iter_mut().zip(rows) {
                *entry = (*entry - std::mem::take(&mut work[*row as usize])) * inverse;
            }
            column[0] = Some(pivot).filter(|pivot| pivot.is_normal())?;
            negative += usize::from(pivot < 0.0);
        }
        Some(negative)
    }
}

impl Elimination for Simplicial {
    fn factorise(&mut self, factor: &mut [f64], [work, _]: &mut [Vec<f64>; 2]) -> Option<usize> {
        sized(work, self.link_ends.len()).fill(0.0);
        vectorised(
            #[inline(always)]
            || self.eliminate(factor, work),
        )
    }

    fn solve(&self, factor: &[f64], work: &mut [f64], _: &mut Vec<f64>) {
        let below = |span: &[u32]| {
            let places = span[0] as usize + 1..span[1] as usize;
            self.rows[places.clone()].iter().zip(&factor[places])
        };
        for (j, span) in self.starts.windows(2).enumerate() {
            let value = work[j];
            below(span).for_each(|(row, entry)| work[*row as usize] -= entry * value);
            work[j] = value / factor[span[0] as usize];
        }
        for (j, span) in self.starts.windows(2).enumerate().rev() {
            // From the far end, so that the entry that has only just been found comes last.
            work[j] = below(span).rfold(work[j], |value, (row, entry)| value - entry * work[*row as usize]);
        }
    }

    fn column(&self, col: usize) -> (&[u32], usize) {
        let start = self.starts[col] as usize;
        (&self.rows[start..self.starts[col + 1] as usize], start)
    }
}
