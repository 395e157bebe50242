//! What matrix functions declare, through the rules.

use sdcam::prox::{
    Blocks, Bounds, FixedEntries, L1, MatrixForm, Prox, Rank, Scaled, Semidefinite, Spectral, Translated,
};

fn fixed(prox: &dyn Prox) -> Option<(Vec<(usize, f64)>, f64)> {
    let MatrixForm::FixedEntries { entries, cap } = prox.matrix_form()? else { return None };
    Some((entries.into_owned(), cap))
}

#[test]
fn a_rank_limit_survives_all_but_a_shift() {
    let boxed: Box<dyn Prox> = Box::new(Scaled::new(Rank::new(1, (2, 3)), 5.0).unwrap());
    let alone = Blocks::new().with_block(6, boxed).unwrap();
    assert!(matches!(alone.matrix_form(), Some(MatrixForm::Rank { dim: (2, 3), rank: 1, cap: f64::INFINITY })));
    assert!(Translated::new(alone.clone(), vec![1.0; 6]).unwrap().matrix_form().is_none());
    assert!(alone.with_block(1, Bounds::orthant()).unwrap().matrix_form().is_none());
}

#[test]
fn a_scaled_nuclear_norm_has_its_weight() {
    let prox = Scaled::new(Spectral::new(L1::new(2.0).unwrap(), (1, 2)), 3.0).unwrap();
    let Some(MatrixForm::Spectral { dim: (1, 2), penalty, weight }) = prox.matrix_form() else { panic!() };
    assert!((weight * penalty.at(5.0) - prox.value(&[3.0, 4.0]).unwrap()).abs() < 1e-12);
}

#[test]
fn shifts_move_the_apex_of_the_cone() {
    let once = Translated::new(Semidefinite::new(2).with_rank(1), vec![1.0, 0.0, 0.0, 2.0]).unwrap();
    let twice = Translated::new(once, vec![0.5; 4]).unwrap();
    let Some(MatrixForm::Semidefinite { size: 2, rank: 1, apex, .. }) = twice.matrix_form() else { panic!() };
    assert_eq!(apex.as_deref(), Some([1.5, 0.5, 0.5, 2.5].as_slice()));
}

#[test]
fn fixed_entries_are_shifted_and_joined() {
    let (none, one) = (f64::INFINITY, FixedEntries::new(2, vec![(1, 4.0)]).unwrap());
    let by_bounds = Bounds::per_entry(vec![7.0, -none], vec![7.0, none]).unwrap();
    let joined = Blocks::new().with_block(2, one.clone()).unwrap().with_block(2, by_bounds).unwrap();
    let shifted = Translated::new(joined.clone(), vec![1.0, 2.0, 3.0, 4.0]).unwrap();
    assert_eq!(fixed(&shifted), Some((vec![(1, 6.0), (2, 10.0)], none)));

    let capped = one.with_cap(1.0).unwrap();
    assert_eq!(fixed(&capped), Some((vec![(1, 4.0)], 1.0)));
    assert_eq!(fixed(&Translated::new(capped.clone(), vec![1.0; 2]).unwrap()), None);
    assert_eq!(fixed(&joined.with_block(2, capped).unwrap()), None);
    assert_eq!(fixed(&Bounds::per_entry(vec![0.0, 1.0], vec![none, 1.0]).unwrap()), None);
}
