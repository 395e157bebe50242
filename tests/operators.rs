//! Every linear map against its dense matrix, written entry by entry.

use fastrand::Rng;
use sdcam::argmin::core::Operator;
use sdcam::ndarray::{Array1, Array2, array};
use sdcam::operator::{
    Adjoint, Composition, Dense, Diagonal, Difference, FromOperator, GraphDifference, GridDifference, Hankel, Identity,
    LinearMap, Selection, Sparse, estimate_norm,
};
use sdcam::{Error, Shape, check};

fn random(rng: &mut Rng, rows: usize, cols: usize, density: f64) -> Array2<f64> {
    Array2::from_shape_simple_fn((rows, cols), || if rng.f64() < density { 2.0 * rng.f64() - 1.0 } else { 0.0 })
}

#[track_caller]
fn assert_close(found: &[f64], expected: &Array1<f64>) {
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-11), "{found:?} is not {expected}");
}

fn spectral_norm(matrix: &Array2<f64>) -> f64 {
    let (mut x, mut squared) = (random(&mut Rng::with_seed(0), 1, matrix.ncols(), 1.0).row(0).to_owned(), 0.0);
    for _ in 0..300 {
        x = matrix.t().dot(&matrix.dot(&x));
        squared = x.dot(&x).sqrt();
        x /= squared.max(f64::MIN_POSITIVE);
    }
    squared.sqrt()
}

#[track_caller]
fn check_products(map: &impl LinearMap, matrix: &Array2<f64>) {
    let ((rows, cols), mut rng) = (matrix.dim(), Rng::with_seed(1));
    assert_eq!((map.output_shape().size(), map.input_shape().size()), (rows, cols));
    for density in [1.0, 0.5, 0.1, 0.0] {
        let [x, y] = [cols, rows].map(|len| random(&mut rng, 1, len, density).row(0).to_owned());
        let (mut image, mut back) = (vec![f64::NAN; rows], vec![f64::NAN; cols]);
        map.apply_into(&x.to_vec(), &mut image).unwrap();
        map.adjoint_into(&y.to_vec(), &mut back).unwrap();
        assert_close(&image, &matrix.dot(&x));
        assert_close(&back, &matrix.t().dot(&y));
    }
    for (input, output) in [(cols + 1, rows), (cols, rows + 1)] {
        assert!(map.apply_into(&vec![0.0; input], &mut vec![0.0; output]).is_err());
        assert!(map.adjoint_into(&vec![0.0; output], &mut vec![0.0; input]).is_err());
    }
    check::adjoint(map).unwrap();
    let (estimate, norm) = (estimate_norm(map).unwrap(), spectral_norm(matrix));
    assert!(estimate >= norm * (1.0 - 1e-9), "the norm {norm} is estimated as {estimate}");
    assert!(rows.min(cols) < 5 || estimate <= 1.42 * norm, "the norm {norm} is estimated as {estimate}");
}

/// The catalogue's maps also know their rows, and are argmin operators.
#[track_caller]
fn check_map(map: &(impl LinearMap + Adjoint<Param = Vec<f64>, Output = Vec<f64>>), matrix: &Array2<f64>) {
    check_products(map, matrix);
    for (index, expected) in matrix.rows().into_iter().enumerate() {
        let (mut entries, mut row) = (Vec::new(), vec![0.0; matrix.ncols()]);
        assert!(map.row(index, &mut entries));
        entries.into_iter().for_each(|(col, value)| row[col] = value);
        assert_close(&row, &expected.to_owned());
    }
    let [x, y] = [matrix.ncols(), matrix.nrows()].map(|len| Array1::linspace(1.0, 2.0, len));
    assert_close(&map.apply(&x.to_vec()).unwrap(), &matrix.dot(&x));
    assert_close(&map.adjoint(&y.to_vec()).unwrap(), &matrix.t().dot(&y));
}

fn incidence(nodes: usize, edges: &[(usize, usize)]) -> Array2<f64> {
    Array2::from_shape_fn((edges.len(), nodes), |(e, node)| {
        f64::from(node == edges[e].1) - f64::from(node == edges[e].0)
    })
}

fn differences(len: usize) -> Array2<f64> {
    incidence(len, &(1..len).map(|i| (i - 1, i)).collect::<Vec<_>>())
}

fn picking(len: usize, indices: &[usize]) -> Array2<f64> {
    Array2::from_shape_fn((indices.len(), len), |(row, col)| f64::from(col == indices[row]))
}

#[test]
fn identity_and_diagonal() {
    check_map(&Identity::new(0), &Array2::eye(0));
    check_map(&Identity::matrix((2, 3)), &Array2::eye(6));
    let factors = array![[2.0, 0.0, -3.0], [0.5, 1.0, 1.0]];
    let diagonal = Diagonal::new(factors.clone()).unwrap();
    check_map(&diagonal, &Array2::from_diag(&factors.flatten()));
    assert_eq!(diagonal.output_shape(), Shape::Matrix(2, 3));
}

#[test]
fn differences_of_each_order() {
    for len in [0, 1, 2, 3, 40] {
        let mut matrix = Array2::eye(len);
        for order in 1..=4 {
            matrix = differences(matrix.nrows()).dot(&matrix);
            check_map(&Difference::new(len).with_order(order).unwrap(), &matrix);
        }
    }
}

#[test]
fn grids_and_graphs() {
    for (rows, cols) in [(0, 3), (3, 0), (1, 1), (1, 4), (4, 1), (4, 5)] {
        let across = (0..rows * cols).filter(|i| i % cols + 1 < cols).map(|i| (i, i + 1));
        let edges: Vec<_> = across.chain((cols..rows * cols).map(|i| (i - cols, i))).collect();
        let matrix = incidence(rows * cols, &edges);
        check_map(&GridDifference::new((rows, cols)), &matrix);
        check_map(&GraphDifference::new(rows * cols, edges).unwrap(), &matrix);
    }
    let edges = vec![(0, 1), (1, 0), (0, 1), (4, 0), (2, 0), (2, 4)];
    check_map(&GraphDifference::new(6, edges.clone()).unwrap(), &incidence(6, &edges));
}

#[test]
fn dense_in_any_layout() {
    let mut rng = Rng::with_seed(2);
    for (rows, cols) in [(0, 3), (3, 0), (1, 1), (7, 5), (22, 37), (3, 4000)] {
        let matrix = random(&mut rng, rows, cols, 0.9);
        check_map(&Dense::new(matrix.clone()).unwrap(), &matrix);
        let by_columns = random(&mut rng, cols, rows, 0.9).reversed_axes();
        check_map(&Dense::new(by_columns.clone()).unwrap(), &by_columns);
    }
}

#[test]
fn sparse_from_triplets_and_rows() {
    let mut rng = Rng::with_seed(3);
    for (rows, cols) in [(0, 3), (3, 0), (12, 9)] {
        let matrix = random(&mut rng, rows, cols, 0.2);
        let nonzeros = matrix.indexed_iter().filter(|(_, value)| **value != 0.0);
        let mut halves: Vec<_> = nonzeros.flat_map(|((row, col), value)| [(row, col, value / 2.0); 2]).collect();
        rng.shuffle(&mut halves);
        check_map(&Sparse::from_triplets((rows, cols), &halves).unwrap(), &matrix);
    }
    let sparse = Sparse::from_csr((3, 3), &[0, 3, 3, 4], &[2, 0, 2, 1], &[1.0, 2.0, 3.0, 4.0]).unwrap();
    check_map(&sparse, &array![[2.0, 0.0, 4.0], [0.0, 0.0, 0.0], [0.0, 4.0, 0.0]]);
}

#[test]
fn selection_and_hankel() {
    check_map(&Selection::new(6, vec![4, 0, 4, 2, 4]).unwrap(), &picking(6, &[4, 0, 4, 2, 4]));
    check_map(&Selection::new(2, vec![]).unwrap(), &picking(2, &[]));
    check_map(&Selection::matrix((2, 3), &[(1, 0), (0, 2)]).unwrap(), &picking(6, &[3, 2]));
    for rows in 1..=7 {
        let (hankel, cols) = (Hankel::new(7, rows).unwrap(), 8 - rows);
        assert_eq!(hankel.output_shape(), Shape::Matrix(rows, cols));
        check_map(&hankel, &picking(7, &(0..rows).flat_map(|row| row..row + cols).collect::<Vec<_>>()));
    }
}

#[test]
fn nested_compositions() {
    let matrix = random(&mut Rng::with_seed(4), 6, 7, 0.6);
    let second = Composition::new(Difference::new(8), Difference::new(9)).unwrap();
    let all = Composition::new(Dense::new(matrix.clone()).unwrap(), second).unwrap();
    check_map(&all, &matrix.dot(&differences(8)).dot(&differences(9)));
}

/// `X ↦ X·w`, from matrices to vectors.
struct RowSums(Array1<f64>);

impl Operator for RowSums {
    type Param = Array2<f64>;
    type Output = Array1<f64>;

    fn apply(&self, x: &Array2<f64>) -> Result<Array1<f64>, Error> {
        Ok(x.dot(&self.0))
    }
}

impl Adjoint for RowSums {
    fn adjoint(&self, y: &Array1<f64>) -> Result<Array2<f64>, Error> {
        Ok(Array2::from_shape_fn((self.0.len(), y.len()), |(col, row)| y[row] * self.0[col]).reversed_axes())
    }
}

#[test]
fn an_argmin_operator_with_a_column_major_adjoint() {
    let map = FromOperator::new(RowSums(array![1.0, 2.0, 3.0]), &Array2::zeros((2, 3))).unwrap();
    assert_eq!((map.input_shape(), map.output_shape()), (Shape::Matrix(2, 3), Shape::Vector(2)));
    check_products(&map, &array![[1.0, 2.0, 3.0, 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, 1.0, 2.0, 3.0]]);
    assert!(!Composition::new(Identity::new(2), map).unwrap().row(0, &mut Vec::new()));
}

#[test]
fn rows_past_the_end_are_unknown() {
    let maps: [Box<dyn LinearMap>; 9] = [
        Box::new(Identity::new(2)),
        Box::new(Difference::new(3)),
        Box::new(GridDifference::new((1, 3))),
        Box::new(GraphDifference::new(2, vec![(0, 1); 2]).unwrap()),
        Box::new(Dense::new(Array2::eye(2)).unwrap()),
        Box::new(Sparse::from_triplets((2, 2), &[]).unwrap()),
        Box::new(Selection::new(1, vec![0; 2]).unwrap()),
        Box::new(Diagonal::new(vec![1.0; 2]).unwrap()),
        Box::new(Hankel::new(2, 1).unwrap()),
    ];
    for map in maps {
        assert!(!map.row(2, &mut Vec::new()) && !map.row(usize::MAX, &mut Vec::new()));
    }
}

#[test]
fn bad_maps_are_refused() {
    assert!(Dense::new(array![[1.0, f64::NAN]]).is_err() && Diagonal::new(vec![f64::INFINITY]).is_err());
    assert!(GraphDifference::new(2, vec![(0, 2)]).is_err() && GraphDifference::new(2, vec![(1, 1)]).is_err());
    assert!(Selection::new(2, vec![2]).is_err() && Selection::matrix((2, 2), &[(0, 2)]).is_err());
    assert!(Hankel::new(3, 0).is_err() && Hankel::new(3, 4).is_err() && Difference::new(3).with_order(0).is_err());
    assert!(Composition::new(Identity::matrix((2, 3)), Identity::matrix((3, 2))).is_err());
    for triplet in [(2, 0, 1.0), (0, 2, 1.0), (0, 0, f64::NAN)] {
        assert!(Sparse::from_triplets((2, 2), &[triplet]).is_err());
    }
    assert!(Sparse::from_triplets((usize::MAX, 1), &[]).is_err() && Sparse::from_triplets((1 << 61, 1), &[]).is_err());
    for starts in [&[][..], &[0, 1], &[1, 1, 1], &[0, 2, 1], &[0, 1, 2]] {
        assert!(Sparse::from_csr((2, 2), starts, &[0], &[1.0]).is_err());
    }
}

#[test]
fn a_sparse_product_has_the_same_bits_whatever_columns_are_kept() {
    let mut rng = fastrand::Rng::with_seed(0);
    let matrix = sdcam::ndarray::Array2::from_shape_fn((100, 3000), |_| rng.f64() - 0.5);
    let map = Dense::new(matrix.clone()).unwrap();
    for share in [0.1, 0.001, 0.05, 0.0, 0.1] {
        let x = Vec::from_iter((0..3000).map(|_| if rng.f64() < share { rng.f64() } else { 0.0 }));
        let mut out = vec![1.0; 100];
        map.apply_into(&x, &mut out).unwrap();
        let row_by_row = matrix.rows().into_iter().map(|row| row.iter().zip(&x).fold(0.0, |sum, (a, x)| sum + x * a));
        assert_eq!(out, row_by_row.collect::<Vec<_>>());
    }
}
