use std::f64::consts::{PI, SQRT_2};

use fastrand::Rng;
use sdcam::argmin::core::Operator;
use sdcam::loss::{LeastSquares, SquaredDistance};
use sdcam::ndarray::{Array2, linalg::kron};
use sdcam::operator::*;
use sdcam::prox::{Group, L1, Prox};
use sdcam::{Composite, Shape, check};

use super::support::{distance, gaussian_matrix, gaussians};
use super::{answer, assert_matrix};

const SHAPES: [(usize, usize); 4] = [(1, 7), (4, 6), (5, 1), (3, 11)];

fn shape((rows, cols): (usize, usize)) -> Shape {
    if rows == 1 { Shape::Vector(cols) } else { Shape::Matrix(rows, cols) }
}

#[test]
fn the_fourier_transform_is_its_sum() {
    for dim @ (rows, cols) in SHAPES {
        let (len, kept): (_, Vec<usize>) = (rows * cols, (0..rows * cols).filter(|at| at % 3 != 1).collect());
        let matrix = Array2::from_shape_fn((2 * kept.len(), 2 * len), |(i, j)| {
            let (k, at) = (kept[i / 2], j / 2);
            let angle = -2.0
                * PI
                * ((k / cols * (at / cols)) as f64 / rows as f64 + (k % cols * (at % cols)) as f64 / cols as f64);
            [[angle.cos(), -angle.sin()], [angle.sin(), angle.cos()]][i % 2][j % 2] / (len as f64).sqrt()
        });
        let masked = |fourier: Fourier| fourier.with_mask((0..len).map(|at| at % 3 != 1)).unwrap();
        assert_matrix(&masked(Fourier::new(shape(dim)).unwrap()), &matrix);
        assert_matrix(
            &masked(Fourier::of_real(shape(dim)).unwrap()),
            &matrix.slice(sdcam::ndarray::s![.., ..;2]).to_owned(),
        );
    }
    assert!(
        Fourier::new(Shape::Vector(0)).is_err() && Fourier::new(Shape::Vector(2)).unwrap().with_mask([true]).is_err()
    );
}

#[test]
fn the_cosine_transform_is_its_sum() {
    let line = |len: usize| {
        let size = |k: usize| (if k == 0 { 1.0 } else { 2.0 } / len as f64).sqrt();
        Array2::from_shape_fn((len, len), |(k, at)| size(k) * (PI * (at as f64 + 0.5) * k as f64 / len as f64).cos())
    };
    SHAPES
        .into_iter()
        .for_each(|dim| assert_matrix(&Cosine::new(shape(dim)).unwrap(), &kron(&line(dim.0), &line(dim.1))));
}

#[test]
fn a_convolution_is_its_sum_under_each_boundary() {
    /// Walks back into the line one edge at a time.
    fn inside(boundary: Boundary, at: isize, len: isize) -> Option<isize> {
        match boundary {
            _ if (0..len).contains(&at) => Some(at),
            Boundary::Periodic => inside(boundary, at - at.signum() * len, len),
            Boundary::Reflect => inside(boundary, if at < 0 { -1 - at } else { 2 * len - 1 - at }, len),
            Boundary::Nearest => inside(boundary, at - at.signum(), len),
            _ => None,
        }
    }
    let mut rng = Rng::with_seed(0);
    for boundary in [Boundary::Zero, Boundary::Periodic, Boundary::Reflect, Boundary::Nearest] {
        for (dim @ (rows, cols), taps) in SHAPES.into_iter().zip([(1, 4), (3, 3), (2, 5), (8, 7)]) {
            let (kernel, mut matrix) = (gaussian_matrix(&mut rng, taps), Array2::zeros((rows * cols, rows * cols)));
            for (at, ((a, b), tap)) in (0..rows * cols).flat_map(|at| kernel.indexed_iter().map(move |tap| (at, tap))) {
                let source = |i: usize, centre: usize, k: usize, len| {
                    inside(boundary, (i + centre) as isize - k as isize, len as isize)
                };
                if let Some((i, j)) = source(at / cols, taps.0 / 2, a, rows).zip(source(at % cols, taps.1 / 2, b, cols))
                {
                    matrix[(at, i as usize * cols + j as usize)] += tap;
                }
            }
            assert_matrix(&Convolution::new(kernel, shape(dim), boundary).unwrap(), &matrix);
        }
    }
    assert!(Convolution::new(vec![f64::NAN], Shape::Vector(3), Boundary::Zero).is_err());
}

#[test]
fn wavelets_are_orthonormal_with_their_moments_and_known_taps() {
    let root = 3f64.sqrt();
    let filters = [
        vec![0.5 * SQRT_2; 2],
        [1.0 + root, 3.0 + root, 3.0 - root, 1.0 - root].map(|tap| tap / (4.0 * SQRT_2)).to_vec(),
    ];
    for low in filters {
        let level = |len: usize| {
            let high = |k: usize| low[low.len() - 1 - k] * if k.is_multiple_of(2) { 1.0 } else { -1.0 };
            let tap = |i: usize, k: usize| if i < len / 2 { low[k] } else { high(k) };
            Array2::from_shape_fn((len, len), |(i, j)| {
                (0..low.len()).filter(|k| (2 * i + k) % len == j).map(|k| tap(i, k)).sum()
            })
        };
        assert_matrix(
            &Wavelet::daubechies(low.len() / 2, Shape::Matrix(4, 6), 1).unwrap(),
            &kron(&level(4), &level(6)),
        );
        let mut second = Array2::eye(8);
        second.slice_mut(sdcam::ndarray::s![..4, ..4]).assign(&level(4));
        assert_matrix(&Wavelet::daubechies(low.len() / 2, Shape::Vector(8), 2).unwrap(), &second.dot(&level(8)));
    }
    for moments in 1..=10 {
        let (wavelet, x) =
            (Wavelet::daubechies(moments, Shape::Matrix(8, 16), 3).unwrap(), gaussians(&mut Rng::with_seed(0), 128));
        check::adjoint(&wavelet).unwrap();
        assert!(distance(&wavelet.adjoint(&wavelet.apply(&x).unwrap()).unwrap(), &x) < 1e-11, "{moments}");
        let polynomial = (0..64).map(|at| (f64::from(at) / 20.0 - 1.0).powi(moments as i32 - 1)).collect();
        let details = Wavelet::daubechies(moments, Shape::Vector(64), 1).unwrap().apply(&polynomial).unwrap();
        assert!(details[32..44].iter().all(|detail| detail.abs() < 1e-11), "{moments}: {details:?}");
    }
    assert!(Wavelet::haar(Shape::Vector(12), 3).is_err() && Wavelet::daubechies(11, Shape::Vector(8), 1).is_err());
}

#[test]
fn a_penalty_behind_a_unitary_transform_is_its_prox_there_and_no_matrix_is_made() {
    let (mut rng, len) = (Rng::with_seed(0), 1024);
    let (b, fourier) = (gaussians(&mut rng, 2 * len), Fourier::new(Shape::Matrix(32, 32)).unwrap());
    let (moduli, mut shrunk) = (Group::moduli(L1::new(1.0).unwrap(), len).unwrap(), vec![0.0; 2 * len]);
    moduli.prox(&fourier.apply(&b).unwrap(), 1.0, &mut shrunk).unwrap();
    let wanted = fourier.adjoint(&shrunk).unwrap();
    let bytes = allocation_counter::measure(|| {
        let problem = Composite::from_loss(SquaredDistance::new(b.clone()).unwrap());
        assert!(distance(&answer(problem.with_term(moduli.clone(), fourier.clone()), b.clone()), &wanted) < 1e-2);
        let problem = Composite::from_loss(LeastSquares::new(Transpose::new(fourier.clone()), b.clone()).unwrap());
        assert!(distance(&answer(problem.with_prox(moduli.clone()), b.clone()), &shrunk) < 1e-2);
    });
    assert!(bytes.bytes_max < (len * len) as u64 * 8, "{bytes:?}");
}
