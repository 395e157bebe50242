use std::sync::Arc;

use argmin::core::Error;
use rustdct::{DctPlanner, TransformType2And3};

use crate::Shape;
use crate::linalg::dense::transpose_into;
use crate::linalg::scratch::with_scratch;
use crate::linalg::vector::scale;
use crate::operator::{LinearMap, argmin_operator, check_sides, shapes_as_debug};

/// The orthonormal cosine transform of the second type, along each side of a vector or an image.
#[derive(Clone)]
pub struct Cosine {
    shape: Shape,
    /// Along the rows, and down the columns.
    plans: [Arc<dyn TransformType2And3<f64>>; 2],
}

impl Cosine {
    /// # Errors
    /// If the shape has no entries.
    pub fn new(shape: Shape) -> Result<Self, Error> {
        let ((rows, cols), mut planner) = (super::sides(shape)?, DctPlanner::new());
        Ok(Self { shape, plans: [cols, rows].map(|len| planner.plan_dct2(len)) })
    }

    fn transform(&self, x: &[f64], out: &mut [f64], is_adjoint: bool) {
        out.copy_from_slice(x);
        for plan in self.plans.iter().filter(|plan| plan.len() > 1) {
            with_scratch(out.len() + plan.get_scratch_len(), |buffer| {
                let (lines, scratch) = buffer.split_at_mut(out.len());
                lines.copy_from_slice(out);
                for line in lines.chunks_exact_mut(plan.len()) {
                    // The plans count the constant's coefficient whole one way, and half the other.
                    if is_adjoint {
                        line[0] *= std::f64::consts::SQRT_2;
                        plan.process_dct3_with_scratch(line, scratch);
                    } else {
                        plan.process_dct2_with_scratch(line, scratch);
                        line[0] *= std::f64::consts::FRAC_1_SQRT_2;
                    }
                }
                scale(lines, (2.0 / plan.len() as f64).sqrt());
                transpose_into(lines, plan.len(), out);
            });
        }
    }
}

super::orthonormal!(Cosine);
argmin_operator!(Cosine);
shapes_as_debug!(Cosine);
