//! Every loss against its formula, finite differences, and a minimiser known in closed form.

use sdcam::argmin::core::{CostFunction, Executor, Gradient, State};
use sdcam::argmin::solver::{linesearch::MoreThuenteLineSearch, quasinewton::LBFGS};
use sdcam::loss::{
    Differentiable, Huber, LeastSquares, Logistic, Loss, Quadratic, SparseQuadratic, SquaredDistance, Zero,
};
use sdcam::ndarray::{Array1, Array2, array};
use sdcam::operator::{Dense, Diagonal, Identity, Selection, Sparse};
use sdcam::{Shape, check};

const NAN: f64 = f64::NAN;

fn design() -> Array2<f64> {
    array![[1.0, 2.0, 0.0], [-1.0, 0.5, 3.0], [0.3, 0.0, -2.0], [2.0, -1.0, 1.0]]
}

fn map() -> Dense {
    Dense::new(design()).unwrap()
}

/// `Σ weightᵢ · term((Ax)ᵢ, targetᵢ)` over the rows that are not missing.
fn by_rows(x: &[f64], target: [f64; 4], weights: [f64; 4], term: impl Fn(f64, f64) -> f64) -> f64 {
    let image = design().dot(&Array1::from(x.to_vec()));
    (0..4).filter(|&i| !target[i].is_nan()).map(|i| weights[i] * term(image[i], target[i])).sum()
}

/// A column of the Hessian, from each form in which the loss offers it.
fn offered_columns(loss: &impl Loss, x: &[f64], axis: usize) -> Vec<[f64; 3]> {
    let (mut columns, mut entries, mut weights) = (Vec::new(), Vec::new(), Vec::new());
    if loss.sparse_hessian(x, &mut entries).unwrap() {
        let at = |i| {
            entries
                .iter()
                .filter(|entry| [(i, axis), (axis, i)].contains(&(entry.0, entry.1)))
                .map(|entry| entry.2)
                .sum()
        };
        columns.push([0, 1, 2].map(at));
    }
    if let Some(factor) = loss.factored_hessian(x, &mut weights).unwrap() {
        let (mut image, mut column) = (vec![NAN; weights.len()], [NAN; 3]);
        factor.apply_into(&[0, 1, 2].map(|i| f64::from(i == axis)), &mut image).unwrap();
        image.iter_mut().zip(weights).for_each(|(entry, weight)| *entry *= weight);
        factor.adjoint_into(&image, &mut column).unwrap();
        columns.push(column);
    }
    columns
}

#[track_caller]
fn check_loss<L>(loss: &L, formula: impl Fn(&[f64]) -> f64)
where
    L: Loss + Differentiable<Variable = Vec<f64>> + Clone + Send + Sync,
{
    let mut rng = fastrand::Rng::with_seed(1);
    for density in [1.0, 1.0, 1.0, 0.5, 0.5, 0.0] {
        let x: Vec<f64> = (0..3).map(|_| if rng.f64() < density { 4.0 * rng.f64() - 2.0 } else { 0.0 }).collect();
        let (mut gradient, mut product) = ([NAN; 3], [NAN; 3]);
        let fused = loss.value_and_gradient(&x, &mut gradient).unwrap();
        for value in [fused, loss.value(&x).unwrap(), loss.cost(&x).unwrap()] {
            assert!((value - formula(&x)).abs() < 1e-12, "the value at {x:?} is {value}, not {}", formula(&x));
        }
        assert_eq!(loss.gradient(&x).unwrap(), gradient);
        check::gradient(loss, &x).unwrap();
        for (axis, slope) in gradient.into_iter().enumerate() {
            let direction = [0, 1, 2].map(|i| f64::from(i == axis));
            let [ahead, behind] = [1e-6, -1e-6].map(|h| (0..3).map(|i| x[i] + h * direction[i]).collect::<Vec<_>>());
            assert!(((formula(&ahead) - formula(&behind)) / 2e-6 - slope).abs() < 1e-6);
            assert!(loss.hessian_product(&x, &direction, &mut product).unwrap());
            let (ahead, behind) = (loss.gradient(&ahead).unwrap(), loss.gradient(&behind).unwrap());
            assert!((0..3).all(|i| ((ahead[i] - behind[i]) / 2e-6 - product[i]).abs() < 1e-6));
            for column in offered_columns(loss, &x, axis) {
                assert!((0..3).all(|i| (column[i] - product[i]).abs() < 1e-12), "{column:?} is not {product:?}");
            }
        }
    }
    assert_eq!(loss.shape(), Some(Shape::Vector(3)));
    assert!(loss.value(&[NAN; 3]).unwrap().is_nan());
    assert!(loss.value(&[0.0; 2]).is_err() && loss.gradient_into(&[0.0; 3], &mut [0.0; 2]).is_err());
    assert!(loss.hessian_product(&[0.0; 3], &[0.0; 2], &mut [0.0; 3]).is_err());
}

#[track_caller]
fn assert_lbfgs_reaches(loss: impl Differentiable<Variable = Vec<f64>>, expected: &[f64]) {
    let solver = LBFGS::new(MoreThuenteLineSearch::new(), 5).with_tolerance_grad(1e-8).unwrap();
    let run = Executor::new(loss, solver).configure(|state| state.param(vec![0.0; expected.len()]).max_iters(100));
    let result = run.run().unwrap();
    let found = result.state().get_best_param().unwrap();
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-6), "{found:?} is not {expected:?}");
}

/// Predicts the one unknown for each of so many rows.
fn constant(rows: usize) -> Selection {
    Selection::new(1, vec![0; rows]).unwrap()
}

#[test]
fn squared_distance() {
    let loss = SquaredDistance::masked(vec![1.0, NAN, -2.0]).unwrap().with_weights(vec![2.0, 5.0, 1.0]).unwrap();
    check_loss(&loss, |x| (x[0] - 1.0).powi(2) + 0.5 * (x[2] + 2.0).powi(2));
    assert_lbfgs_reaches(loss, &[1.0, 0.0, -2.0]);
}

#[test]
fn least_squares() {
    let square = |z: f64, b: f64| 0.5 * (z - b).powi(2);
    let (target, gappy, weights) = ([1.0, -2.0, 0.5, 3.0], [1.0, NAN, 0.5, 3.0], [2.0, 1.0, 0.0, 0.3]);
    check_loss(&LeastSquares::new(map(), target.to_vec()).unwrap(), |x| by_rows(x, target, [1.0; 4], square));
    let masked = LeastSquares::masked(map(), gappy.to_vec()).unwrap().with_weights(weights.to_vec()).unwrap();
    check_loss(&masked, |x| by_rows(x, gappy, weights, square));

    // The regression line through (0, 1), (1, 0) and (2, 5).
    let line = Dense::new(array![[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]]).unwrap();
    assert_lbfgs_reaches(LeastSquares::new(line, vec![1.0, 0.0, 5.0]).unwrap(), &[0.0, 2.0]);
}

#[test]
fn huber() {
    let huber = |z: f64, b: f64| if (z - b).abs() <= 1.5 { 0.5 * (z - b).powi(2) } else { 1.5 * (z - b).abs() - 1.125 };
    let (target, weights) = ([1.0, NAN, 0.5, 3.0], [2.0, 1.0, 1.0, 0.3]);
    let loss = Huber::masked(map(), target.to_vec(), 1.5).unwrap().with_weights(weights.to_vec()).unwrap();
    check_loss(&loss, |x| by_rows(x, target, weights, huber));
    // The outlier pulls with the force of the knee, which the three others share.
    assert_lbfgs_reaches(Huber::new(constant(4), vec![0.1, 0.2, 0.3, 100.0], 0.9).unwrap(), &[0.5]);
}

#[test]
fn logistic() {
    let labels = [1.0, -1.0, -1.0, 1.0];
    let loss = Logistic::new(map(), labels.to_vec()).unwrap();
    check_loss(&loss, |x| by_rows(x, labels, [1.0; 4], |z, y| (1.0 + (-y * z).exp()).ln()));
    assert_lbfgs_reaches(Logistic::new(constant(4), vec![1.0, 1.0, -1.0, 1.0]).unwrap(), &[3f64.ln()]);

    let (far, mut gradient) = (Logistic::new(Identity::new(2), vec![1.0, -1.0]).unwrap(), [NAN; 2]);
    assert_eq!(far.value_and_gradient(&[1e5, 1e5], &mut gradient).unwrap(), 1e5);
    assert_eq!(gradient, [0.0, 1.0]);
}

#[test]
fn quadratic() {
    let indefinite = array![[2.0, 1.0, 0.0], [1.0, -4.0, 3.0], [0.0, 3.0, 0.0]];
    let formula = |x: &[f64]| x[0] * x[0] - 2.0 * x[1] * x[1] + x[0] * x[1] + 3.0 * x[1] * x[2] + x[0] - 2.0 * x[2];
    check_loss(&Quadratic::new(indefinite, vec![1.0, 0.0, -2.0]).unwrap(), formula);
    assert_lbfgs_reaches(Quadratic::new(array![[2.0, 1.0], [1.0, 3.0]], vec![0.0, 5.0]).unwrap(), &[1.0, -2.0]);
}

#[test]
fn sparse_quadratic() {
    let sparse = |size, entries: &[_]| Sparse::from_triplets((size, size), entries).unwrap();
    let indefinite = sparse(3, &[(0, 0, 2.0), (0, 1, 1.0), (1, 0, 1.0), (1, 1, -4.0), (1, 2, 3.0), (2, 1, 3.0)]);
    let formula = |x: &[f64]| x[0] * x[0] - 2.0 * x[1] * x[1] + x[0] * x[1] + 3.0 * x[1] * x[2] + x[0] - 2.0 * x[2];
    let loss = SparseQuadratic::new(indefinite.clone(), vec![1.0, 0.0, -2.0]).unwrap();
    check_loss(&loss, formula);
    assert_eq!(offered_columns(&loss, &[0.0; 3], 1), [[1.0, -4.0, 3.0]]);
    check_loss(&SparseQuadratic::linear(vec![1.0, 0.0, -2.0]).unwrap(), |x| x[0] - 2.0 * x[2]);

    let lopsided = SparseQuadratic::new(sparse(2, &[(0, 1, 1.0)]), vec![0.0; 2]);
    assert!(lopsided.unwrap_err().to_string().contains("symmetric"));
    assert!(SparseQuadratic::new(indefinite, vec![0.0; 2]).is_err() && SparseQuadratic::linear(vec![NAN]).is_err());
}

#[test]
fn zero() {
    let (loss, x, mut product) = (Zero::new(), array![[1.0_f32, -2.0, 3.0]], [NAN; 3]);
    assert_eq!((loss.cost(&x).unwrap(), loss.gradient(&x).unwrap()), (0.0, Array2::zeros((1, 3))));
    assert!(loss.hessian_product(&[1.0; 3], &[2.0; 3], &mut product).unwrap() && product == [0.0; 3]);
    assert_eq!(offered_columns(&loss, &[1.0; 3], 0), [[0.0; 3]]);
}

#[test]
fn a_matrix_variable_with_a_vector_target_in_f32() {
    let cells = Selection::matrix((2, 2), &[(0, 1), (1, 0)]).unwrap();
    let loss = LeastSquares::new(cells, vec![1.0, 2.0]).unwrap().for_variable::<Array2<f32>>();
    let by_columns = array![[9.0, 5.0], [3.0, 9.0]].reversed_axes();
    assert_eq!(loss.cost(&by_columns).unwrap(), 6.5);
    assert_eq!(loss.gradient(&by_columns).unwrap(), array![[0.0, 2.0], [3.0, 0.0]]);
    assert_eq!(loss.shape(), Some(Shape::Matrix(2, 2)));
}

#[test]
fn structure_is_offered_only_where_it_holds() {
    let (factors, ones) = (|| Diagonal::new(vec![1.0, -3.0]).unwrap(), || vec![1.0; 2]);
    let weighted = LeastSquares::new(factors(), ones()).unwrap().with_weights(vec![1.0, 2.0]).unwrap();
    assert_eq!((weighted.lipschitz(), weighted.as_distance()), (Some(18.0), None));
    assert_eq!(Logistic::new(factors(), ones()).unwrap().lipschitz(), Some(2.25));
    assert_eq!(LeastSquares::new(Identity::new(2), ones()).unwrap().as_distance(), Some((&ones()[..], None)));
    assert_eq!(Huber::new(Identity::new(2), ones(), 1.0).unwrap().as_distance(), None);
}

#[test]
fn bad_data_are_refused() {
    assert!(LeastSquares::new(map(), vec![0.0; 3]).is_err() && LeastSquares::new(map(), vec![NAN; 4]).is_err());
    assert!(LeastSquares::masked(map(), vec![f64::INFINITY; 4]).is_err());
    for weights in [vec![1.0; 3], vec![-1.0; 4], vec![NAN; 4]] {
        assert!(LeastSquares::new(map(), vec![0.0; 4]).unwrap().with_weights(weights).is_err());
    }
    assert!(Logistic::new(map(), vec![0.0, 1.0, 1.0, 0.0]).is_err() && Huber::new(map(), vec![0.0; 4], NAN).is_err());
    assert!(Quadratic::new(array![[1.0, 2.0], [2.1, 1.0]], vec![0.0; 2]).is_err());
    assert!(
        Quadratic::new(Array2::eye(2), vec![0.0; 3]).is_err() && Quadratic::new(Array2::eye(1), vec![NAN]).is_err()
    );
}

/// Passes over this many entries are shared among threads. Whole numbers make the sums exact in any order.
#[test]
fn a_long_vector_is_covered_once() {
    let len = 600_011;
    let loss = SquaredDistance::new((0..len).map(|i| f64::from(i % 7)).collect::<Vec<f64>>()).unwrap();
    let x: Vec<f64> = (0..len).map(|i| f64::from(i % 101)).collect();
    let residuals: Vec<f64> = (0..len).map(|i| f64::from(i % 101 - i % 7)).collect();
    let (expected, mut gradient) = (0.5 * residuals.iter().map(|r| r * r).sum::<f64>(), vec![NAN; x.len()]);
    assert_eq!(loss.cost(&x).unwrap(), expected);
    assert_eq!(loss.value_and_gradient(&x, &mut gradient).unwrap(), expected);
    assert!(gradient == residuals && loss.gradient(&x).unwrap() == residuals);
}
