//! Vector kernels, factorisations and the partial spectral solver: the only place that names a back end or SIMD.

pub(crate) mod band;
pub(crate) mod dense;
pub(crate) mod factor;
pub(crate) mod partial;
pub(crate) mod random;
pub(crate) mod small;
pub(crate) mod sparse;
pub(crate) mod vector;
