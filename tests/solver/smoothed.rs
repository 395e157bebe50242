//! The smooth view of a problem, under argmin's L-BFGS.

use sdcam::argmin::core::{CostFunction, Executor, State};
use sdcam::argmin::solver::{linesearch::MoreThuenteLineSearch, quasinewton::LBFGS};
use sdcam::loss::SquaredDistance;
use sdcam::ndarray::Array1;
use sdcam::operator::Difference;
use sdcam::prox::{Bounds, L1};
use sdcam::{Composite, Smoothed, Variable, check};

fn view<P: Variable>(data: P, level: f64) -> Smoothed<SquaredDistance<P>> {
    let problem = Composite::from_loss(SquaredDistance::new(data).unwrap()).with_prox(Bounds::new(0.0, 4.0).unwrap());
    problem.with_term(L1::new(1.0).unwrap(), Difference::new(3)).smoothed(level).unwrap()
}

/// For the data (1, 2, 6), a force holds the first two entries `λ·force` apart, and the last presses on its bound.
fn minimiser(level: f64) -> [f64; 3] {
    let force = 2.0 / (2.0 + level);
    [1.0 + force, 3.0 - force, (5.0 * level + 4.0) / (level + 1.0)]
}

macro_rules! lbfgs_reaches_the_minimiser {
    ($name:ident, $variable:ty) => {
        #[test]
        fn $name() {
            for level in [0.5, 1e-2] {
                let (smoothed, start) =
                    (view(<$variable>::from(vec![1.0, 2.0, 6.0]), level), <$variable>::from(vec![-1.0, 0.3, 9.0]));
                check::gradient(&smoothed, &start).unwrap();
                let lbfgs = LBFGS::new(MoreThuenteLineSearch::new(), 5).with_tolerance_grad(1e-7).unwrap();
                let state = Executor::new(smoothed, lbfgs)
                    .configure(|state| state.param(start).max_iters(200))
                    .run()
                    .unwrap()
                    .state;
                let x = state.get_best_param().unwrap();
                assert!(
                    x.iter().zip(minimiser(level)).all(|(x, expected)| (x - expected).abs() < 1e-6),
                    "{x:?} at {level}"
                );
            }
        }
    };
}

lbfgs_reaches_the_minimiser!(lbfgs_on_a_vec, Vec<f64>);
lbfgs_reaches_the_minimiser!(lbfgs_on_an_array, Array1<f64>);

#[test]
fn bad_levels_and_shapes_are_refused() {
    let smoothed = view(vec![1.0, 2.0, 6.0], 1.0);
    assert!([0.0, -1.0, f64::NAN, f64::INFINITY].into_iter().all(|level| smoothed.with_level(level).is_err()));
    assert!(smoothed.cost(&vec![0.0; 4]).is_err());
}
