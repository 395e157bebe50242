use sdcam::loss::SquaredDistance;
use sdcam::prox::Bounds;
use sdcam::{Composite, Flat, Shape, Variable};

use super::answer;

/// The nearest matrix whose first row has no entry above 1, through the argmin traits of the type.
fn clipped<P: Variable>(target: P, start: P) -> P {
    let bounds = Bounds::per_entry(vec![-9.0; 4], vec![1.0, 1.0, 9.0, 9.0]).unwrap();
    answer(Composite::new(SquaredDistance::new(target).unwrap()).with_prox(bounds), start)
}

#[track_caller]
fn assert_clipped(entries: [f64; 4]) {
    assert!(super::support::distance(&entries, &[0.0, 1.0, 3.0, 4.0]) < 1e-4, "{entries:?}");
}

#[test]
fn a_type_of_one_s_own_is_a_variable() {
    #[derive(Clone, Debug)]
    struct Corners {
        top: [f64; 2],
        bottom: [f64; 2],
    }
    impl Flat for Corners {
        fn flatten(&self) -> (Shape, Vec<f64>) {
            (Shape::Matrix(2, 2), [self.top, self.bottom].concat())
        }
        fn unflatten(_: Shape, entries: &[f64]) -> Self {
            Self { top: [entries[0], entries[1]], bottom: [entries[2], entries[3]] }
        }
    }
    let Corners { top, bottom } =
        clipped(Corners { top: [0.0, 2.0], bottom: [3.0, 4.0] }, Corners { top: [0.0; 2], bottom: [0.0; 2] });
    assert_clipped([top[0], top[1], bottom[0], bottom[1]]);
}

#[cfg(any(feature = "nalgebra", feature = "faer"))]
const TARGET: [f64; 4] = [0.0, 2.0, 3.0, 4.0];

#[cfg(feature = "nalgebra")]
#[test]
fn nalgebra_s_types_are_variables() {
    use nalgebra::{DMatrix, DVector, Matrix2};
    let matrix = clipped(DMatrix::from_row_slice(2, 2, &TARGET), DMatrix::zeros(2, 2));
    assert_clipped(std::array::from_fn(|at| matrix[(at / 2, at % 2)]));
    let fixed = clipped(Matrix2::from_row_slice(&TARGET), Matrix2::zeros());
    assert_clipped(std::array::from_fn(|at| fixed[(at / 2, at % 2)]));
    let vector = clipped(DVector::from_fn(4, |at, _| TARGET[at] as f32), DVector::zeros(4));
    assert_clipped(std::array::from_fn(|at| f64::from(vector[at])));
}

#[cfg(feature = "faer")]
#[test]
fn faer_s_types_are_variables() {
    use faer::{Col, Mat};
    let matrix = clipped(Mat::from_fn(2, 2, |i, j| TARGET[2 * i + j]), Mat::zeros(2, 2));
    assert_clipped(std::array::from_fn(|at| matrix[(at / 2, at % 2)]));
    let vector = clipped(Col::from_fn(4, |at| TARGET[at] as f32), Col::zeros(4));
    assert_clipped(std::array::from_fn(|at| f64::from(vector[at])));
}
