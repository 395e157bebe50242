//! Map algebra, transforms, named blocks, the statistical losses and cones, and other types of variable.

mod algebra;
mod layouts;
mod statistics;
#[path = "../../examples/support/mod.rs"]
mod support;
#[cfg(feature = "fft")]
mod transforms;
mod variables;

use sdcam::argmin::core::Executor;
use sdcam::loss::Differentiable;
use sdcam::ndarray::Array2;
use sdcam::operator::LinearMap;
use sdcam::{Composite, Sdcam, Status, check};

/// Checks the map, and that it has this matrix.
#[track_caller]
fn assert_matrix(map: &dyn LinearMap, matrix: &Array2<f64>) {
    check::adjoint(map).unwrap();
    assert_eq!((map.output_shape().size(), map.input_shape().size()), matrix.dim());
    for (unit, column) in Array2::<f64>::eye(matrix.ncols()).rows().into_iter().zip(matrix.columns()) {
        let mut out = vec![f64::NAN; matrix.nrows()];
        map.apply_into(&unit.to_vec(), &mut out).unwrap();
        assert!(support::distance(&out, &column.to_vec()) < 1e-11, "{out:?}, not {column}");
    }
    assert!(map.apply_into(&vec![0.0; matrix.ncols() + 1], &mut vec![0.0; matrix.nrows()]).is_err());
}

/// The answer of a default run that converges.
#[track_caller]
fn answer<L: Differentiable>(problem: Composite<L>, start: L::Variable) -> L::Variable {
    let state = Executor::new(problem, Sdcam::new()).configure(|state| state.param(start)).run().unwrap().state;
    assert_eq!(state.report().status, Status::Converged, "{}", state.report());
    state.into_best_param().unwrap()
}
