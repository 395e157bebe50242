//! The choice of cuts along a long chain, piece by piece on all threads.
//!
//! A cut depends only on the samples near it, so programmes on overlapping pieces agree where they meet. The pieces
//! depend on the chain alone, so the answer does not depend on the number of threads.

use argmin::core::Error;
use rayon::prelude::*;

use super::chain::best_subset;
use super::fit::Fit;

/// The fewest samples in a piece.
const PIECE: usize = 1 << 17;

/// The offered cuts by which a piece reaches into each neighbour.
const OVERLAP: usize = 256;

/// The fewest offered cuts in a piece, at which the overlaps add a quarter to the work.
const FEWEST_CUTS: usize = 8 * OVERLAP;

/// As [`best_subset`].
pub(super) fn choose(fit: &Fit<'_>, offered: &[usize], held: &[usize]) -> Result<(Vec<usize>, Vec<f64>), Error> {
    let (count, blocks) = ((fit.len() / PIECE).min(offered.len() / FEWEST_CUTS), offered.len() - 1);
    if count < 2 {
        return best_subset(fit, offered, held);
    }
    let segments_of = |piece: usize| {
        let (first, last) = (blocks * piece / count, blocks * (piece + 1) / count);
        let (cuts, levels) =
            best_subset(fit, &offered[first.saturating_sub(OVERLAP)..=(last + OVERLAP).min(blocks)], held)?;
        Ok(cuts.into_iter().zip(levels).filter(move |(start, _)| (offered[first]..offered[last]).contains(start)))
    };
    let pieces = (0..count).into_par_iter().map(segments_of).collect::<Result<Vec<_>, Error>>()?;
    let (mut cuts, levels): (Vec<usize>, Vec<f64>) = pieces.into_iter().flatten().unzip();
    cuts.push(fit.len());
    Ok((cuts, levels))
}
