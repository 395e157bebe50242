use argmin::core::Error;

use crate::error::{invalid, require};
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::{sized, sum, update, with_width};
use crate::prox::outline::{Kind, Norms, Outline};
use crate::prox::{Prox, ProxJacobian, Workspace, is_finite, undefined};
use crate::{Memory, Shape};

/// A division of the entries into groups that do not overlap. The groups are numbered from zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partition {
    shape: Shape,
    /// The group of each entry.
    labels: Vec<usize>,
    groups: usize,
    /// The entries, group by group.
    order: Vec<usize>,
    /// The length of the groups, if they are runs of one length in their order.
    width: Option<usize>,
}

impl Partition {
    /// Consecutive runs of these lengths.
    ///
    /// # Errors
    /// If a size is zero, or their sum is too large.
    pub fn from_sizes(sizes: &[usize]) -> Result<Self, Error> {
        require!(!sizes.contains(&0), "a group must have at least one entry");
        let shape = Shape::Vector(sizes.iter().fold(0, |len: usize, size| len.saturating_add(*size)));
        let labels = sizes.iter().enumerate().flat_map(|(group, size)| std::iter::repeat_n(group, *size));
        Self::collect(shape, sizes.len(), labels)
    }

    /// Entry `i` belongs to group `labels[i]`.
    ///
    /// # Errors
    /// Unless every number from zero to the largest label is in use.
    pub fn from_labels(labels: Vec<usize>) -> Result<Self, Error> {
        let mut used = labels.clone();
        used.sort_unstable();
        used.dedup();
        for (group, label) in used.iter().enumerate() {
            require!(group == *label, "groups must be numbered from 0 without gaps, but group {group} has no entry");
        }
        Ok(Self::labelled(Shape::Vector(labels.len()), labels, used.len()))
    }

    /// Each row of a matrix of these rows and columns is a group.
    ///
    /// # Errors
    /// If the matrix is too large.
    pub fn rows((rows, cols): (usize, usize)) -> Result<Self, Error> {
        Self::collect(Shape::Matrix(rows, cols), rows, (0..).map(|entry| entry / cols))
    }

    /// Each column of a matrix of these rows and columns is a group.
    ///
    /// # Errors
    /// If the matrix is too large.
    pub fn columns((rows, cols): (usize, usize)) -> Result<Self, Error> {
        Self::collect(Shape::Matrix(rows, cols), cols, (0..).map(|entry| entry % cols))
    }

    fn collect(shape: Shape, groups: usize, source: impl Iterator<Item = usize>) -> Result<Self, Error> {
        let mut labels = Vec::new();
        labels.try_reserve_exact(shape.size()).map_err(|_| invalid(format!("{shape} is too large to partition")))?;
        labels.extend(source.take(shape.size()));
        Ok(Self::labelled(shape, labels, groups))
    }

    fn labelled(shape: Shape, labels: Vec<usize>, groups: usize) -> Self {
        let mut order: Vec<usize> = (0..labels.len()).collect();
        order.sort_by_key(|entry| labels[*entry]);
        let is_run = |width: &usize| *width > 0 && labels.iter().enumerate().all(|(at, group)| at / width == *group);
        let width = labels.len().checked_div(groups).filter(is_run);
        Self { shape, labels, groups, order, width }
    }

    /// The number and the entries of each group that has any.
    pub(super) fn members(&self) -> impl Iterator<Item = (usize, &[usize])> {
        self.order.chunk_by(|a, b| self.labels[*a] == self.labels[*b]).map(|entries| (self.labels[entries[0]], entries))
    }

    /// The outline of a function of the groups' norms, if they are runs of one length.
    pub(super) fn outline<'a>(&self, norms: Norms<'a>, len: usize) -> Option<Outline<'a>> {
        Some(Outline::new(Kind::Runs(norms, self.width?), len))
    }

    pub(super) fn shape(&self) -> Shape {
        self.shape
    }

    pub(super) fn groups(&self) -> usize {
        self.groups
    }

    pub(super) fn labels(&self) -> &[usize] {
        &self.labels
    }

    fn norms(&self, x: &[f64], norms: &mut [f64]) {
        let entries = x.iter().zip(&self.labels);
        if sum([x], |[x]| f64::from((x != 0.0) & ((x.abs() < 1e-140) | (x.abs() > 1e140)))) > 0.0 {
            // Slower, but no square overflows or vanishes.
            norms.fill(0.0);
            entries.for_each(|(x, &group)| norms[group] = norms[group].hypot(*x));
        } else if let Some(width) = self.width {
            with_width(
                width,
                #[inline(always)]
                |width| {
                    for (norm, run) in norms.iter_mut().zip(x.chunks_exact(width)) {
                        *norm = run.iter().fold(0.0, |total, x| total + x * x).sqrt();
                    }
                },
            );
        } else {
            norms.fill(0.0);
            entries.for_each(|(x, &group)| norms[group] += x * x);
            update(norms, [], |norm, []| norm.sqrt());
        }
    }

    /// Lends `work` the norm of each group of `x`.
    pub(super) fn with_norms<R>(&self, x: &[f64], work: impl FnOnce(&[f64]) -> R) -> R {
        with_scratch(self.groups, |norms| {
            self.norms(x, norms);
            work(norms)
        })
    }

    /// Writes 1 for each entry of a group of `x` that is all zero, and 0 for the others.
    pub(super) fn mark_zeros(&self, x: &[f64], out: &mut [f64]) {
        self.with_norms(x, |norms| {
            out.iter_mut().zip(&self.labels).for_each(|(out, &group)| *out = f64::from(norms[group] == 0.0));
        });
    }

    /// The Jacobian of a projection that keeps some groups whole and sets the others to zero.
    pub(super) fn selection_jacobian(
        &self,
        set: &impl Prox,
        (v, nearest, step): (&[f64], &[f64], f64),
        out: &mut ProxJacobian,
    ) -> Result<bool, Error> {
        out.check(set, v, nearest)?;
        set.curvature(nearest, step, out.diagonal());
        update(out.diagonal(), [], |held, []| 1.0 - held);
        self.members().for_each(|(_, entries)| out.join(entries));
        Ok(true)
    }

    /// Replaces `x` by the prox of `outer` of the groups' norms, and returns the value there. `outer` must keep zeros.
    pub(super) fn shrink(
        &self,
        outer: &impl Prox,
        step: f64,
        x: &mut [f64],
        memory: &mut Memory,
    ) -> Result<f64, Error> {
        if !is_finite(x) {
            return Ok(undefined(x));
        }
        let Workspace { first, second, inner } = memory.get()?;
        let (norms, factors) = (sized(first, self.groups), sized(second, self.groups));
        self.norms(x, norms);
        let value = outer.prox_warm(norms, step, factors, inner)?;
        update(factors, [norms], |factor, [norm]| if factor == norm { 1.0 } else { factor / norm });
        match self.width {
            Some(width) => with_width(
                width,
                #[inline(always)]
                |width| {
                    for (run, factor) in x.chunks_exact_mut(width).zip(&*factors) {
                        run.iter_mut().for_each(|x| *x = *x * factor + 0.0);
                    }
                },
            ),
            None => x.iter_mut().zip(&self.labels).for_each(|(x, &group)| *x = *x * factors[group] + 0.0),
        }
        Ok(value)
    }
}
