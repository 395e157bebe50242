use fastrand::Rng;
use sdcam::layout::{Complex, Layout};
use sdcam::loss::SquaredDistance;
use sdcam::ndarray::{Array2, array};
use sdcam::operator::Difference;
use sdcam::prox::{Bounds, Entrywise, Group, L1, Prox, Rank};
use sdcam::{Composite, check};

use super::support::{distance, gaussians};
use super::{answer, assert_matrix};

fn layout() -> Layout {
    let layout = Layout::new().with_vector("v", 2).unwrap().with_matrix("m", (2, 3)).unwrap();
    layout.with_symmetric("s", 2).unwrap().with_complex("c", (1, 2)).unwrap()
}

#[test]
fn each_block_has_its_view_its_map_and_its_prox() {
    let l1 = L1::new(1.0).unwrap();
    let layout = layout().with_prox("s", l1).unwrap().with_prox("c", Group::moduli(l1, 2).unwrap()).unwrap();
    let mut b = layout.zeros();
    let mut blocks = layout.view_mut(&mut b).unwrap();
    blocks.vector("v").unwrap().assign(&array![0.0, 4.0]);
    blocks.matrix("m").unwrap()[(1, 0)] = 7.0;
    blocks.matrix("s").unwrap().assign(&array![[3.0, 1.0], [5.0, 0.5]]);
    blocks.complex("c").unwrap()[(0, 1)] = Complex::new(3.0, 4.0);
    assert_matrix(&layout.block("m").unwrap(), &Array2::from_shape_fn((6, 16), |(i, j)| f64::from(j == i + 2)));
    check::prox(&layout.prox().unwrap(), 16).unwrap();

    let problem = Composite::from_loss(SquaredDistance::new(b).unwrap()).with_prox(layout.prox().unwrap());
    let x = answer(problem.with_term(l1, layout.mapped("v", Difference::new(2)).unwrap()), layout.zeros());
    let x = layout.view(&x).unwrap();
    assert!(
        distance(x.vector("v").unwrap(), &[1.0, 3.0]) < 1e-5 && (x.matrix("m").unwrap()[(1, 0)] - 7.0).abs() < 1e-5
    );
    assert!(distance(x.matrix("s").unwrap(), &[2.0, 2.0, 2.0, 0.0]) < 1e-5);
    assert!((x.complex("c").unwrap()[(0, 1)] - Complex::new(2.4, 3.2)).norm() < 1e-5);
}

#[test]
fn a_loss_of_one_s_own_sees_the_views() {
    let layout = layout();
    let loss = layout.loss(|x, gradient| {
        let (v, c) = (x.vector("v")?, x.complex("c")?[(0, 0)]);
        gradient.vector("v")?[1] = c.norm_sqr();
        gradient.complex("c")?[(0, 0)] = 2.0 * v[1] * c;
        Ok(v[1] * c.norm_sqr())
    });
    check::gradient(&loss, &gaussians(&mut Rng::with_seed(0), 16)).unwrap();
}

#[test]
fn errors_name_the_block() {
    let (layout, zeros) = (layout(), [0.0; 16]);
    let lopsided = Entrywise::new(L1::new(1.0).unwrap()).with_weights(vec![0.0, 1.0, 0.0, 0.0]).unwrap();
    let errors = [
        ("\"m\"", layout.clone().with_prox("m", Rank::new(1, (3, 2))).unwrap_err()),
        ("\"v\"", layout.clone().with_prox("v", Bounds::point(vec![0.0; 3]).unwrap()).unwrap_err()),
        ("\"v\"", layout.mapped("v", Difference::new(3)).unwrap_err()),
        ("\"v\"", layout.clone().with_vector("v", 1).unwrap_err()),
        ("\"w\"", layout.block("w").unwrap_err()),
        ("\"w\"", layout.clone().with_matrix("w", (usize::MAX, 2)).unwrap_err()),
        ("\"c\"", layout.view(&zeros).unwrap().matrix("c").unwrap_err()),
        (
            "\"s\"",
            layout
                .clone()
                .with_prox("s", lopsided)
                .unwrap()
                .prox()
                .unwrap()
                .prox(&[2.0; 16], 1.0, &mut [0.0; 16])
                .unwrap_err(),
        ),
    ];
    errors.iter().for_each(|(name, why)| assert!(why.to_string().replace('\\', "").contains(name), "{why}"));
    assert!(layout.view(&zeros[1..]).is_err());
}
