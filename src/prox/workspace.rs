use serde::{Deserialize, Serialize};

use crate::Memory;

/// Scratch space for a prox, with the memory of the prox that it wraps, if any. Only the latter is saved.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Workspace {
    #[serde(skip)]
    pub(super) first: Vec<f64>,
    #[serde(skip)]
    pub(super) second: Vec<f64>,
    pub(crate) inner: Memory,
}

/// The solver copies each memory before a step. The scratch space stays where it is.
impl Clone for Workspace {
    fn clone(&self) -> Self {
        Self { inner: self.inner.clone(), ..Self::default() }
    }

    fn clone_from(&mut self, source: &Self) {
        self.inner.clone_from(&source.inner);
    }
}
