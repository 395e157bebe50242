//! The choice of cuts along a long chain, piece by piece on all threads.
//!
//! A cut depends only on the samples near it, so programmes on overlapping pieces agree where they meet. The pieces
//! depend on the chain alone, so the answer does not depend on the number of threads.

use rayon::prelude::*;

use super::chain::best_subset;
use super::fit::Fit;

/// The fewest samples in a piece.
const PIECE: usize = 1 << 17;

/// The offered cuts by which a piece reaches into each neighbour.
const OVERLAP: usize = 256;

/// As [`best_subset`].
pub(super) fn choose(fit: &Fit<'_>, offered: &[usize], held: &[usize]) -> (Vec<usize>, Vec<f64>) {
    let (count, blocks) = ((fit.len() / PIECE).min(offered.len() / (8 * OVERLAP)), offered.len() - 1);
    if count < 2 {
        return best_subset(fit, offered, held);
    }
    let segments_of = |piece: usize| {
        let (first, last) = (blocks * piece / count, blocks * (piece + 1) / count);
        let (cuts, levels) =
            best_subset(fit, &offered[first.saturating_sub(OVERLAP)..=(last + OVERLAP).min(blocks)], held);
        cuts.into_iter().zip(levels).filter(move |(start, _)| (offered[first]..offered[last]).contains(start))
    };
    let (mut cuts, levels): (Vec<usize>, Vec<f64>) = (0..count).into_par_iter().flat_map_iter(segments_of).unzip();
    cuts.push(fit.len());
    (cuts, levels)
}
