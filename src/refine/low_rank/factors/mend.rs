//! A quick way onto the held entries, for a run that stops early.

use super::held::Held;
use super::layout::Layout;
use crate::linalg::orthogonal::orthogonalise;
use crate::linalg::small::{add_scaled, dot};

/// Where no line holds more entries than the rank, one pass meets them all. Otherwise the passes converge linearly.
const PASSES: usize = 6;

/// An equation whose normal keeps less than this share of its squared length beside the earlier ones would move the line
/// far for little.
const INDEPENDENT: f64 = 1e-8;

/// Moves each row of the two factors in turn by the least that meets its held entries, as far as it can.
pub(super) fn mend(layout: Layout<'_>, held: &Held, z: &mut [f64]) {
    let (Layout { rows, cols, .. }, rank) = (layout, layout.rank(z));
    let mut equations: Vec<(usize, usize, f64)> =
        held.entries().map(|(index, value)| (index / cols, rows + index % cols, value)).collect();
    let mut basis = Vec::new();
    for _ in 0..PASSES {
        equations.sort_by_key(|equation| equation.0);
        for line in equations.chunk_by(|a, b| a.0 == b.0) {
            basis.clear();
            for (own, other, value) in line {
                if basis.len() == rank * rank {
                    break;
                }
                let (mut normal, own) = (z[other * rank..][..rank].to_vec(), &mut z[own * rank..][..rank]);
                let (miss, whole) = (value - dot(own, &normal), dot(&normal, &normal));
                let length = orthogonalise(&mut normal, &basis, |_, _| {});
                if length > INDEPENDENT * whole {
                    add_scaled(own, miss / length, &normal);
                    basis.extend(normal.iter().map(|entry| entry / length.sqrt()));
                }
            }
        }
        equations.iter_mut().for_each(|(own, other, _)| std::mem::swap(own, other));
    }
}
