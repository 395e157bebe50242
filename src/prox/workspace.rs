use serde::{Deserialize, Serialize};

use crate::Memory;

/// Scratch space for a prox, with the memory of the prox that it wraps, if any. Only the latter is saved.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Workspace {
    #[serde(skip)]
    pub(super) first: Vec<f64>,
    #[serde(skip)]
    pub(super) second: Vec<f64>,
    pub(super) inner: Memory,
}
