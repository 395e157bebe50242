//! Magnetic resonance imaging: a complex 256 x 256 image from a quarter of its Fourier samples, with l1 on its wavelet
//! coefficients and isotropic total variation. It writes `mri.pgm` to the temporary folder: zero filling, then the answer.

mod support;

use argmin::core::{Error, Executor, State};
use ndarray::Array2;
use sdcam::layout::{Complex, Layout};
use sdcam::operator::{Adjoint, Fourier, GridGradient, Kronecker, LinearMap, Wavelet};
use sdcam::prox::{Group, L1, Partition};
use sdcam::{Composite, Sdcam, Shape, Status, loss::LeastSquares, solver::Schedule};

const SIDE: usize = 256;
const WEIGHTS: [f64; 2] = [0.002, 0.004];

/// Ellipses within an ellipse, under a phase that turns across the image.
fn phantom((i, j): (usize, usize)) -> Complex {
    let [y, x] = [i, j].map(|at| 2.0 * at as f64 / SIDE as f64 - 1.0);
    let ellipses = [
        [0.0, 0.0, 0.7, 0.9, 1.0],
        [0.0, 0.0, 0.64, 0.84, -0.6],
        [0.25, 0.0, 0.12, 0.3, -0.3],
        [-0.2, -0.4, 0.2, 0.15, 0.4],
    ];
    let inside = ellipses.into_iter().filter(|[a, b, u, v, _]| ((x - a) / u).hypot((y - b) / v) <= 1.0);
    Complex::from_polar(inside.map(|ellipse| ellipse[4]).sum(), x + 0.5 * y)
}

fn main() -> Result<(), Error> {
    let (mut rng, truth) = (fastrand::Rng::with_seed(0), Array2::from_shape_fn((SIDE, SIDE), phantom));
    let radius = |at: usize| {
        [at / SIDE, at % SIDE].map(|k| k.min(SIDE - k) as f64 / SIDE as f64).iter().map(|k| k * k).sum::<f64>().sqrt()
    };
    let mask: Vec<bool> = (0..SIDE * SIDE).map(|at| rng.f64() < (0.1 / radius(at)).powf(1.2)).collect();
    let (shape, pixels) = (Shape::Matrix(SIDE, SIDE), SIDE * SIDE);
    let fourier = Fourier::new(shape)?.with_mask(mask.iter().copied())?;
    let mut samples = vec![0.0; fourier.output_shape().size()];
    fourier.apply_into(&truth.iter().flat_map(|pixel| [pixel.re, pixel.im]).collect::<Vec<_>>(), &mut samples)?;
    samples.iter_mut().for_each(|sample| *sample += 0.01 * support::gaussian(&mut rng));

    // `Kronecker::left(map, 2)` maps the real and the imaginary parts, so a pixel has four differences.
    let layout = Layout::new().with_complex("image", (SIDE, SIDE))?;
    let wavelet = Kronecker::left(Wavelet::daubechies(2, shape, 4)?, 2);
    let gradient = Kronecker::left(GridGradient::new(&[SIDE, SIDE])?, 2);
    let problem = Composite::from_loss(LeastSquares::new(fourier.clone(), samples.clone())?)
        .with_term(Group::moduli(L1::new(WEIGHTS[0])?, pixels)?, wavelet)
        .with_term(Group::new(L1::new(WEIGHTS[1])?, Partition::from_sizes(&vec![4; pixels])?), gradient);
    let filled = fourier.adjoint(&samples)?;
    // Six digits of the objective are plenty for a picture.
    let solver = Sdcam::new().with_tolerance(Schedule::relative(1e-3, 0.3)?.with_floor(1e-6)?);
    let state = Executor::new(problem, solver).configure(|state| state.param(filled.clone())).run()?.state;
    let image = layout.view(state.get_best_param().expect("a run has an answer"))?.complex("image")?;

    let (report, before) = (state.report(), layout.view(&filled)?.complex("image")?);
    let [error_before, error] =
        [before, image].map(|image| (&image - &truth).iter().map(Complex::norm_sqr).sum::<f64>().sqrt());
    println!("{report}\nerror of zero filling {error_before:.2}, of the answer {error:.2}");
    assert!(report.status == Status::Converged && error < 0.2 * error_before);
    let rows = before.rows().into_iter().zip(image.rows()).flat_map(|(left, right)| left.into_iter().chain(right));
    let picture = format!("P5 {} {SIDE} 255\n", 2 * SIDE)
        .into_bytes()
        .into_iter()
        .chain(rows.map(|pixel| (230.0 * pixel.norm()) as u8));
    std::fs::write(std::env::temp_dir().join("mri.pgm"), picture.collect::<Vec<u8>>())?;
    let (mask, result) = (Vec::from_iter(mask.into_iter().map(f64::from)), [report.objective, report.seconds]);
    Ok(support::export(&[("mask", &mask), ("samples", &samples), ("weights", &WEIGHTS), ("result", &result)])?)
}
