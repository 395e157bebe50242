use fastrand::Rng;
use sdcam::ndarray::{Array2, Axis, array, concatenate, linalg::kron};
use sdcam::operator::*;

use super::assert_matrix;
use super::support::gaussian_matrix;

#[test]
fn each_combination_has_the_matrix_of_its_formula() {
    let mut rng = Rng::with_seed(0);
    let [a, b, c] = [(3, 4), (3, 4), (2, 5)].map(|dim| gaussian_matrix(&mut rng, dim));
    let eye = Array2::eye;
    let dense = |matrix: &Array2<f64>| -> Box<dyn LinearMap> { Box::new(Dense::new(matrix.clone()).unwrap()) };
    // The same matrix, not stored as a dense one.
    let hidden = |matrix: &Array2<f64>| -> Box<dyn LinearMap> { Box::new(Multiple::new(1.0, dense(matrix)).unwrap()) };
    for map in [&dense as &dyn Fn(&Array2<f64>) -> Box<dyn LinearMap>, &hidden] {
        let cases: [(Box<dyn LinearMap>, Array2<f64>); 8] = [
            (Box::new(Stack::down(map(&a), map(&b)).unwrap()), concatenate![Axis(0), a, b]),
            (Box::new(Stack::across(map(&a), Identity::new(3)).unwrap()), concatenate![Axis(1), a, eye(3)]),
            (Box::new(Sum::new(map(&a), map(&b)).unwrap()), &a + &b),
            (Box::new(Multiple::new(-2.0, map(&a)).unwrap()), -2.0 * &a),
            (Box::new(Transpose::new(map(&a))), a.t().to_owned()),
            (Box::new(Kronecker::new(map(&a), map(&c))), kron(&a, &c)),
            (Box::new(Kronecker::left(map(&a), 11)), kron(&a, &eye(11))),
            (Box::new(Kronecker::right(3, map(&c))), kron(&eye(3), &c.t())),
        ];
        for (map, matrix) in cases {
            assert_matrix(&map, &matrix);
            assert!(map.row(0, &mut Vec::new()) && !map.is_fast());
        }
    }
    assert!(Stack::down(dense(&a), dense(&c)).is_err() && Stack::across(dense(&a), dense(&c)).is_err());
    assert!(Sum::new(dense(&a), dense(&c)).is_err() && Multiple::new(f64::NAN, dense(&a)).is_err());
}

#[test]
fn a_gradient_has_each_axis_s_difference_in_a_row_for_each_point() {
    let step = |side: usize| {
        Array2::from_shape_fn((side, side), |(i, j)| f64::from(j == i + 1) - f64::from(j == i && i + 1 < side))
    };
    assert_matrix(&GridGradient::new(&[3]).unwrap(), &array![[-1.0, 1.0, 0.0], [0.0, -1.0, 1.0], [0.0; 3]]);
    for sides in [&[3, 4][..], &[2, 1, 3], &[3, 2, 2]] {
        let along = |axis: usize| {
            let factor = |(other, side): (usize, &usize)| if other == axis { step(*side) } else { Array2::eye(*side) };
            let unit = Array2::from_shape_fn((sides.len(), 1), |(row, _)| f64::from(row == axis));
            sides.iter().enumerate().map(factor).chain([unit]).reduce(|a, b| kron(&a, &b)).unwrap()
        };
        assert_matrix(&GridGradient::new(sides).unwrap(), &(0..sides.len()).map(along).reduce(|a, b| a + b).unwrap());
    }
    assert!([&[][..], &[2, 0], &[2; 4], &[usize::MAX, 2]].into_iter().all(|sides| GridGradient::new(sides).is_err()));
}
