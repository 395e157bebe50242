use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use argmin::core::Error;

use super::Rule;
use crate::error::{invalid, require};
use crate::prox::Outline;
use crate::prox::{Prox, ProxJacobian, check_by_entry, check_call, check_point, fits_curvature};
use crate::{Memory, Shape};

/// `P₁(x₁) + P₂(x₂) + …` over consecutive blocks of the entries. Each block keeps its own tie rule.
///
/// ```
/// use sdcam::prox::{Blocks, Bounds, L1, Prox};
///
/// let sum = Blocks::new().with_block(2, L1::new(1.0)?)?.with_block(1, Bounds::orthant())?;
/// let mut out = [0.0; 3];
/// assert_eq!(sum.prox(&[3.0, -0.5, -2.0], 1.0, &mut out)?, 2.0);
/// assert_eq!(out, [2.0, 0.0, 0.0]);
/// # Ok::<(), sdcam::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Blocks {
    blocks: Vec<(Range<usize>, Arc<dyn Prox>)>,
}

impl Blocks {
    /// No blocks yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Applies `prox` to the next `len` entries.
    ///
    /// # Errors
    /// If `prox` asks for another length.
    pub fn with_block(self, len: usize, prox: impl Prox + 'static) -> Result<Self, Error> {
        self.with_shared(len, Arc::new(prox))
    }

    pub(crate) fn with_shared(mut self, len: usize, prox: Arc<dyn Prox>) -> Result<Self, Error> {
        if let Some(shape) = prox.shape() {
            require!(shape.size() == len, "a block has {len} entries, but its prox takes {shape}");
        }
        let start = self.size();
        let end = start.checked_add(len).ok_or_else(|| invalid("the blocks are too long"))?;
        self.blocks.push((start..end, prox));
        Ok(self)
    }

    fn size(&self) -> usize {
        self.blocks.last().map_or(0, |(range, _)| range.end)
    }
}

impl fmt::Debug for Blocks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Blocks ")?;
        f.debug_list().entries(self.blocks.iter().map(|(range, _)| range)).finish()
    }
}

impl Prox for Blocks {
    fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_point(self, x)?;
        self.blocks.iter().map(|(range, prox)| prox.value(&x[range.clone()])).sum()
    }

    fn prox(&self, v: &[f64], step: f64, out: &mut [f64]) -> Result<f64, Error> {
        self.prox_warm(v, step, out, &mut Memory::default())
    }

    fn prox_warm(&self, v: &[f64], step: f64, out: &mut [f64], memory: &mut Memory) -> Result<f64, Error> {
        check_call(self, v, step, out)?;
        let memories = memory.get::<Vec<Memory>>()?;
        memories.resize_with(self.blocks.len(), Memory::default);
        let mut total = 0.0;
        for ((range, prox), memory) in self.blocks.iter().zip(memories) {
            total += prox.prox_warm(&v[range.clone()], step, &mut out[range.clone()], memory)?;
        }
        Ok(total)
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Vector(self.size()))
    }

    fn is_set(&self) -> bool {
        self.blocks.iter().all(|(_, prox)| prox.is_set())
    }

    fn curvature(&self, nearest: &[f64], step: f64, out: &mut [f64]) -> bool {
        fits_curvature(self, nearest, out)
            && self.blocks.iter().all(|(at, prox)| prox.curvature(&nearest[at.clone()], step, &mut out[at.clone()]))
    }

    fn jacobian(&self, v: &[f64], nearest: &[f64], step: f64, out: &mut ProxJacobian) -> Result<bool, Error> {
        out.check(self, v, nearest)?;
        for (at, prox) in &self.blocks {
            if !out.within(at, |out| prox.jacobian(&v[at.clone()], &nearest[at.clone()], step, out))? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn is_norm(&self) -> bool {
        self.blocks.iter().all(|(_, prox)| prox.is_norm())
    }

    fn floor(&self) -> Option<f64> {
        self.blocks.iter().map(|(_, prox)| prox.floor()).sum()
    }

    fn outline(&self, _: usize) -> Option<Outline<'_>> {
        Outline::joined(self.blocks.iter().map(|(at, prox)| Some((at.start, prox.outline(at.len())?))))
    }

    fn is_convex(&self) -> Option<bool> {
        self.blocks.iter().try_fold(true, |all, (_, prox)| Some(all && prox.is_convex()?))
    }

    fn diameter(&self, _: usize) -> Option<f64> {
        self.blocks.iter().try_fold(0.0, |total, (at, prox)| Some(prox.diameter(at.len())?.hypot(total)))
    }

    fn parameters(&self) -> Option<Vec<f64>> {
        let each = self.blocks.iter().map(|(at, prox)| Some(Rule::Block.around([at.len() as f64], prox.parameters()?)));
        each.collect::<Option<Vec<_>>>().map(|each| each.concat())
    }

    fn prox_by_entry(&self, v: &[f64], steps: &[f64], out: &mut [f64]) -> Result<Option<f64>, Error> {
        check_by_entry(self, v, steps, out)?;
        let block = |(at, prox): &(Range<usize>, Arc<dyn Prox>)| {
            prox.prox_by_entry(&v[at.clone()], &steps[at.clone()], &mut out[at.clone()])
        };
        self.blocks.iter().map(block).sum()
    }
}
