//! Vector kernels, factorisations and the partial spectral solver: the only place that names a back end or SIMD.

pub(crate) mod cells;
pub(crate) mod cholesky;
pub(crate) mod columns;
pub(crate) mod dense;
pub(crate) mod factor;
pub(crate) mod gathered;
pub(crate) mod gemv;
pub(crate) mod krylov;
mod ldl;
pub(crate) mod normal;
pub(crate) mod orthogonal;
pub(crate) mod partial;
pub(crate) mod probe;
pub(crate) mod random;
pub(crate) mod regressors;
pub(crate) mod rows;
pub(crate) mod scratch;
mod simplicial;
pub(crate) mod small;
pub(crate) mod sparse;
mod supernodal;
pub(crate) mod threads;
pub(crate) mod vector;
