use fastrand::Rng;
use sdcam::loss::*;
use sdcam::ndarray::{Array2, array, aview1};
use sdcam::operator::{Dense, Identity, Kronecker, Selection};
use sdcam::prox::{Bounds, Ellipsoid, ExponentialCone, Prox};
use sdcam::{Composite, check};

use super::answer;
use super::support::{distance, gaussian_matrix, gaussians};

/// The gradient against differences of the value, and each form of the Hessian against differences of the gradient.
#[track_caller]
fn assert_derivatives<L: Loss + Differentiable<Variable = Vec<f64>>>(loss: &L, x: Vec<f64>) {
    check::gradient(loss, &x).unwrap();
    let direction = gaussians(&mut Rng::with_seed(9), x.len());
    let [ahead, behind] =
        [1e-6, -1e-6].map(|step| loss.gradient(&(&aview1(&x) + step * &aview1(&direction)).to_vec()).unwrap());
    let (wanted, mut found) = ((&aview1(&ahead) - &aview1(&behind)) / 2e-6, vec![0.0; x.len()]);
    let assert_near = |found: &[f64]| {
        assert!(distance(found, &wanted) <= 1e-6 * wanted.dot(&wanted).sqrt(), "{found:?}, not {wanted}")
    };
    assert!(loss.hessian_product(&x, &direction, &mut found).unwrap());
    assert_near(&found);
    let (mut weights, mut entries) = (Vec::new(), Vec::new());
    if let Some(map) = loss.factored_hessian(&x, &mut weights).unwrap() {
        let mut image = vec![0.0; weights.len()];
        map.apply_into(&direction, &mut image).unwrap();
        map.adjoint_into(&(&aview1(&image) * &aview1(&weights)).to_vec(), &mut found).unwrap();
        assert_near(&found);
    }
    if loss.sparse_hessian(&x, &mut entries).unwrap() {
        found.fill(0.0);
        entries
            .iter()
            .flat_map(|&(i, j, a)| [(i, j, a), (j, i, a * f64::from(i != j))])
            .for_each(|(i, j, a)| found[i] += a * direction[j]);
        assert_near(&found);
    }
}

#[test]
fn the_losses_have_their_derivatives() {
    let mut rng = Rng::with_seed(0);
    let (design, x) = (Dense::new(0.3 * gaussian_matrix(&mut rng, (8, 3))).unwrap(), gaussians(&mut rng, 3));
    let poisson = Poisson::new(design.clone(), vec![0.0, 1.0, 4.0, 2.0, 0.0, 9.0, 1.0, 0.5]).unwrap();
    let near = || SquaredDistance::new(vec![1.0, 2.0, 3.0]).unwrap().with_weights(vec![1.0, 0.0, 2.0]).unwrap();
    assert_derivatives(&poisson, x.clone());
    assert_derivatives(&poisson.clone().with_intercept().with_offset(gaussians(&mut rng, 8)).unwrap(), x.clone());
    assert_derivatives(&Sum::new(poisson.clone(), near()).unwrap(), x.clone());
    assert_derivatives(&Sum::new(near(), SparseQuadratic::linear(x.clone()).unwrap()).unwrap(), x.clone());
    assert!(Sum::new(poisson.clone(), near()).unwrap().factored_hessian(&x, &mut Vec::new()).unwrap().is_some());
    let classes = Multinomial::new(Kronecker::left(design, 4), &[0, 1, 2, 3, 3, 0, 1, 1]).unwrap();
    assert_derivatives(&classes, gaussians(&mut rng, 12));
    let gaussian = LogDeterminant::new(gaussian_matrix(&mut rng, (3, 3))).unwrap();
    assert_derivatives(
        &gaussian,
        (Array2::<f64>::eye(3) + 0.1 * gaussian_matrix(&mut rng, (3, 3))).into_iter().collect(),
    );

    assert_eq!(gaussian.value(&[1.0, 2.0, 0.0, 2.0, 1.0, 0.0, 0.0, 0.0, 1.0]).unwrap(), f64::INFINITY);
    assert!(classes.value(&[1e6; 12]).unwrap().is_finite() && Sum::new(poisson, classes).is_err());
    assert!(
        Poisson::new(Identity::new(1), vec![-1.0]).is_err()
            && LogDeterminant::<Vec<f64>>::new(Array2::ones((2, 3))).is_err()
    );
    assert!(Multinomial::<Vec<f64>>::new(Identity::matrix((1, 2)), &[2]).is_err());
}

#[test]
fn the_losses_have_their_closed_forms() {
    // The rate of counts is their total over that of the exposures.
    let rate = Poisson::new(Dense::new(Array2::ones((3, 1))).unwrap(), vec![0.0, 5.0, 7.0]).unwrap();
    let rate = rate.with_offset([1.0, 2.0, 5.0].map(f64::ln).to_vec()).unwrap();
    assert!((answer(Composite::from_loss(rate.clone()), vec![0.0])[0] - 1.5f64.ln()).abs() < 1e-6);
    assert!((rate.with_intercept().intercept(&vec![700.0]).unwrap() + 700.0 - 1.5f64.ln()).abs() < 1e-9);
    // Scores that all samples share are the logarithms of the classes' shares.
    let shared =
        Multinomial::new(Kronecker::left(Dense::new(Array2::ones((6, 1))).unwrap(), 3), &[0, 1, 1, 2, 2, 2]).unwrap();
    let x: Vec<f64> = answer(Composite::from_loss(shared), vec![0.0; 3]);
    assert!(distance(&[x[1] - x[0], x[2] - x[0]], &[2f64.ln(), 3f64.ln()]) < 1e-5, "{x:?}");
    let precision = answer(
        Composite::from_loss(LogDeterminant::new(array![[2.0, 1.0], [1.0, 1.0]]).unwrap()),
        Array2::<f64>::eye(2),
    );
    assert!(distance(&precision, &[1.0, -1.0, -1.0, 2.0]) < 1e-5, "{precision}");
    let two = Sum::new(SquaredDistance::new(vec![1.0_f64]).unwrap(), SquaredDistance::new(vec![4.0]).unwrap()).unwrap();
    assert!((answer(Composite::from_loss(two), vec![0.0])[0] - 2.5).abs() < 1e-9);
}

#[test]
fn a_projection_on_an_ellipsoid_leaves_along_its_normal() {
    let mut rng = Rng::with_seed(0);
    for rank in [4, 2] {
        let (root, centre) = (gaussian_matrix(&mut rng, (rank, 4)), gaussians(&mut rng, 4));
        let (matrix, mut u) = (root.t().dot(&root), vec![0.0; 4]);
        let ellipsoid = Ellipsoid::new(matrix.clone(), centre.clone()).unwrap();
        check::prox(&ellipsoid, 4).unwrap();
        for size in [10.0, 1e3, if rank == 4 { 1e30 } else { 1e4 }] {
            let v = size * &aview1(&gaussians(&mut rng, 4));
            ellipsoid.prox(&v.to_vec(), 1.0, &mut u).unwrap();
            let (out, normal) = (&v - &aview1(&u), matrix.dot(&(&aview1(&u) - &aview1(&centre))));
            assert!((normal.dot(&(&aview1(&u) - &aview1(&centre))) - 1.0).abs() < 1e-6, "{u:?}");
            assert!(out.dot(&normal) >= (1.0 - 1e-10) * (out.dot(&out) * normal.dot(&normal)).sqrt());
        }
    }
    assert!(Ellipsoid::new(array![[1.0, 2.0], [2.0, 1.0]], vec![0.0; 2]).is_err());
}

#[test]
fn a_projection_on_the_exponential_cone_is_moreau_s_decomposition() {
    let (mut rng, cone, mut u) = (Rng::with_seed(0), ExponentialCone::new(), [0.0; 3]);
    check::prox(&cone, 6).unwrap();
    for _ in 0..3000 {
        let v: Vec<f64> = gaussians(&mut rng, 3).into_iter().map(|entry| entry * 10f64.powi(rng.i32(-3..3))).collect();
        cone.prox(&v, 1.0, &mut u).unwrap();
        let (rest, slack) = (&aview1(&v) - &aview1(&u), 1e-9 * distance(&v, &[0.0; 3]));
        assert!(
            u[1] >= 0.0 && (u[1] + slack) * ((u[0] - slack) / (u[1] + slack)).exp() <= u[2] + 1e3 * slack,
            "{v:?} to {u:?}"
        );
        assert!(rest.dot(&aview1(&u)).abs() <= slack * distance(&v, &[0.0; 3]), "{v:?} to {u:?}");
        // What is left makes no acute angle with any ray of the cone.
        for ray in
            (-400..400).map(|at| 0.05 * f64::from(at)).map(|slope| [slope, 1.0, slope.exp()]).chain([[-1.0, 0.0, 0.0]])
        {
            assert!(rest.dot(&aview1(&ray)) <= slack * distance(&ray, &[0.0; 3]), "{v:?} to {u:?}, against {ray:?}");
        }
    }
    // The least of exp(x) − 2x is at log 2.
    let problem = Composite::from_loss(SparseQuadratic::linear(vec![-2.0_f64, 0.0, 1.0]).unwrap()).with_prox(cone);
    let x =
        answer(problem.with_term(Bounds::new(1.0, 1.0).unwrap(), Selection::new(3, vec![1]).unwrap()), vec![0.0; 3]);
    assert!(distance(&x, &[2f64.ln(), 1.0, 2.0]) < 1e-3, "{x:?}");
    assert!(cone.prox(&[0.0; 2], 1.0, &mut [0.0; 2]).is_err());
}
