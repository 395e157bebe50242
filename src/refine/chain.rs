//! One search after another.

use argmin::core::Error;
use serde::{Deserialize, Serialize};

use super::{Context, Progress, Refinement};
use crate::Memory;

/// The second goes on from the last proposal of the first, however that ended.
pub(super) struct Chain<A, B>(pub(super) A, pub(super) B);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Course {
    is_second: bool,
    memories: [Memory; 2],
}

impl<A: Refinement, B: Refinement> Refinement for Chain<A, B> {
    fn step(&self, context: &Context<'_>, x: &mut [f64], memory: &mut Memory) -> Result<Progress, Error> {
        let Course { is_second, memories: [first, second] } = memory.get()?;
        if *is_second {
            return self.1.step(context, x, second);
        }
        let progress = self.0.step(context, x, first)?;
        if !matches!(progress, Progress::Working | Progress::Proposed) {
            (*is_second, *first) = (true, Memory::default());
        }
        Ok(if *is_second { Progress::Proposed } else { progress })
    }

    fn finish_early(&self, context: &Context<'_>, x: &mut [f64], memory: &Memory) -> Result<bool, Error> {
        let Course { is_second, memories: [first, second] } = std::mem::take(memory.clone().get()?);
        if !is_second && !self.0.finish_early(context, x, &first)? {
            // It has not begun, and the second can make nothing of the bare start.
            self.0.step(context, x, &mut Memory::default())?;
        }
        self.1.finish_early(context, x, &second)
    }

    fn multipliers(
        &self,
        context: &Context<'_>,
        x: &[f64],
        memory: &mut Memory,
        out: &mut [Vec<f64>],
    ) -> Result<bool, Error> {
        self.1.multipliers(context, x, &mut memory.get::<Course>()?.memories[1], out)
    }
}
