use argmin::core::Error;

use super::{TOLERANCE, some_indices, verify};
use crate::linalg::random::Random;
use crate::linalg::vector::{dot, norm};
use crate::operator::{LinearMap, power_iteration};
use crate::prox::is_finite;

/// Checks that `⟨Ax, y⟩ = ⟨x, Aᵀy⟩`, that both directions overwrite their output, and that whatever the map offers of
/// [`stencil`](LinearMap::stencil), [`row`](LinearMap::row) and [`norm_bound`](LinearMap::norm_bound) is true of it.
///
/// Wrap an argmin `Operator` in [`FromOperator`](crate::operator::FromOperator) first.
///
/// # Errors
/// If one of these fails, or the map does.
pub fn adjoint(map: &(impl LinearMap + ?Sized)) -> Result<(), Error> {
    let (cols, rows) = (map.input_shape().size(), map.output_shape().size());
    let mut random = Random::new(0);
    for _ in 0..4 {
        let (x, y) = (random.vector(cols), random.vector(rows));
        let (mut image, mut back) = (vec![f64::NAN; rows], vec![f64::NAN; cols]);
        map.apply_into(&x, &mut image)?;
        verify!(is_finite(&image), "the map does not overwrite every entry of its output with a finite number");
        map.adjoint_into(&y, &mut back)?;
        verify!(is_finite(&back), "the adjoint does not overwrite every entry of its output with a finite number");
        let (forward, backward) = (dot(&image, &y), dot(&x, &back));
        verify!(
            (forward - backward).abs() <= TOLERANCE * (norm(&image) + norm(&back)),
            "the adjoint is wrong or the map is not linear: <Ax, y> is {forward:e}, but <x, A'y> is {backward:e}"
        );
        for index in some_indices(rows, 256, &mut random) {
            if let Some(stencil) = map.stencil() {
                verify_row("the stencil", index, (index..).zip(stencil.iter().copied()).collect(), &x, image[index])?;
            }
            let mut entries = vec![(usize::MAX, 0.0)];
            if map.row(index, &mut entries) {
                verify!(entries.first() == Some(&(usize::MAX, 0.0)), "`row` must append to its list, not clear it");
                verify_row("`row`", index, entries.split_off(1), &x, image[index])?;
            }
        }
    }
    if let Some(bound) = map.norm_bound() {
        let reached = power_iteration(map, 1e-4)?;
        verify!(reached <= bound * (1.0 + TOLERANCE), "the norm bound is {bound}, but the norm is at least {reached}");
    }
    Ok(())
}

fn verify_row(name: &str, index: usize, mut entries: Vec<(usize, f64)>, x: &[f64], image: f64) -> Result<(), Error> {
    entries.sort_by_key(|entry| entry.0);
    verify!(entries.is_sorted_by(|a, b| a.0 < b.0), "{name} lists a column of row {index} twice");
    verify!(entries.iter().all(|entry| entry.0 < x.len()), "{name} puts an entry of row {index} past the last column");
    let product: f64 = entries.iter().map(|&(col, value)| value * x[col]).sum();
    verify!(
        (product - image).abs() <= TOLERANCE * entries.iter().map(|entry| entry.1.abs()).sum::<f64>() + 1e-12,
        "{name} gives {product:e} for output {index}, but the map gives {image:e}"
    );
    Ok(())
}
