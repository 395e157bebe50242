use argmin::core::Error;

use super::{Adjoint, LinearMap, check_sides};
use crate::error::has_len;
use crate::variable::sealed::Entries;
use crate::{Shape, Variable};

/// A linear argmin [`Operator`](argmin::core::Operator) with its [`Adjoint`], as a [`LinearMap`].
///
/// Each call copies its argument and its result. Implement [`LinearMap`] itself where that matters.
#[derive(Clone, Debug)]
pub struct FromOperator<A> {
    operator: A,
    input: Shape,
    output: Shape,
}

impl<A> FromOperator<A>
where
    A: Adjoint<Param: Variable, Output: Variable>,
{
    /// Applies the operator once to `example`, any value of its input, to learn the shapes.
    ///
    /// # Errors
    /// Those of the operator.
    pub fn new(operator: A, example: &A::Param) -> Result<Self, Error> {
        let output = operator.apply(example)?.extent();
        Ok(Self { operator, input: example.extent(), output })
    }
}

fn copy(name: &str, result: &impl Variable, out: &mut [f64]) -> Result<(), Error> {
    let entries = result.entries();
    has_len(name, &entries, out.len())?;
    out.copy_from_slice(&entries);
    Ok(())
}

impl<A> LinearMap for FromOperator<A>
where
    A: Adjoint<Param: Variable, Output: Variable> + Send + Sync,
{
    fn input_shape(&self) -> Shape {
        self.input
    }

    fn output_shape(&self) -> Shape {
        self.output
    }

    fn apply_into(&self, x: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, x, out)?;
        copy("the operator's result", &self.operator.apply(&Entries::from_entries(self.input, x.to_vec()))?, out)
    }

    fn adjoint_into(&self, y: &[f64], out: &mut [f64]) -> Result<(), Error> {
        check_sides(self, out, y)?;
        copy("the adjoint's result", &self.operator.adjoint(&Entries::from_entries(self.output, y.to_vec()))?, out)
    }
}
