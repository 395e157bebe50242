//! Ways to make one prox from others. Each keeps the tie rules of its parts.

mod blocks;
mod from_fn;
mod scaled;
mod translated;

pub use blocks::Blocks;
pub use from_fn::FromFn;
pub use scaled::Scaled;
pub use translated::Translated;

/// The first of a rule's parameters, apart from those of any function. Checkpoints hold these numbers.
#[derive(Clone, Copy)]
enum Rule {
    Scaled = -1,
    Translated = -2,
    Block = -3,
}

impl Rule {
    /// The parameters of this rule, with its `own` numbers, around a function that has the `inner` ones.
    fn around<const N: usize>(self, own: [f64; N], inner: Vec<f64>) -> Vec<f64> {
        [f64::from(self as i8)].into_iter().chain(own).chain(inner).collect()
    }
}
