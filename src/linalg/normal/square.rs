//! A dense symmetric matrix that a loss and its Newton system share.

use std::ops::Deref;
use std::sync::Arc;

use ndarray::Array2;

/// It derefs to its entries. Symmetry makes it the same whether they lie by rows or by columns.
#[derive(Clone, Debug)]
pub(crate) struct Square(Arc<Array2<f64>>);

impl Square {
    /// It is copied only if its entries do not lie together.
    pub(crate) fn shared(matrix: Arc<Array2<f64>>) -> Self {
        let is_whole = matrix.is_standard_layout() || matrix.t().is_standard_layout();
        Self(if is_whole { matrix } else { Arc::new(matrix.as_standard_layout().into_owned()) })
    }

    pub(crate) fn new(entries: Vec<f64>, side: usize) -> Self {
        Self(Arc::new(Array2::from_shape_vec((side, side), entries).expect("they fill a square")))
    }

    pub(crate) fn entries_mut(&mut self) -> &mut [f64] {
        Arc::make_mut(&mut self.0).as_slice_memory_order_mut().expect("the constructors keep the entries together")
    }
}

impl Deref for Square {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        self.0.as_slice_memory_order().expect("the constructors keep the entries together")
    }
}
