//! A series with few changes, as a problem's parts declare it.

use super::{Cuts, Limit, Rules};
use crate::loss::Loss;
use crate::operator::LinearMap;
use crate::problem::{Block, Objective};
use crate::prox::Form;
use crate::prox::outline::{Kind, Norms};
use crate::refine::common_weight;

impl Cuts {
    /// That of a distance, some of whose samples may be missing, with a count or a price on first or second differences.
    /// They may be of several channels and within groups, and a second term may give the segments a least length.
    pub(in crate::refine) fn of(problem: &Objective<'_>) -> Option<Self> {
        let ((target, weights), 1..=2, None) = (problem.as_distance()?, problem.terms().len(), problem.kept()) else {
            return None;
        };
        let (mut limit, mut apart, mut rules) = (None, None, None);
        for block in problem.smoothable() {
            let (norms, channels, weight) = norms(block)?;
            let own = differences(block.map?, target.len(), channels)?;
            (*rules.get_or_insert_with(|| own.clone()) == own).then_some(())?;
            let is_first = match norms {
                Norms::Apart(rows, allowed) => apart.replace((rows, allowed)).is_none(),
                Norms::Count(count) => limit.replace(Limit::Count(count.min(target.len()))).is_none(),
                Norms::Penalty(view) => limit.replace(Limit::Price(weight * view.penalty.at(1.0))).is_none(),
            };
            is_first.then_some(())?;
        }
        let (mut rules, weight) = (rules?, common_weight(weights)?);
        if let Some((rows, allowed)) = apart {
            rules.min_length = rows;
            let has_room = rules.groups().all(|group| group.len() >= rows || (rules.slope && group.len() == 1));
            (has_room && rules.open_places().eq(allowed.iter().copied())).then_some(())?;
        }
        let limit = match limit? {
            Limit::Price(price) => Limit::Price(price / weight),
            count => count,
        };
        let is_length_first = matches!(norms(problem.smoothable().next()?)?.0, Norms::Apart(..));
        Some(Self { rules, limit, is_length_first })
    }
}

/// What a block does to the changes, the channels of each, and its weight.
fn norms(block: Block<'_>) -> Option<(Norms<'_>, usize, f64)> {
    let piece = block.outline()?.whole().filter(|piece| piece.centre.is_none())?;
    let (norms, channels) = match piece.kind {
        Kind::Count(count) => (Norms::Count(count), 1),
        Kind::Entrywise(view) => (Norms::Penalty(view), 1),
        Kind::Runs(norms, channels) => (norms, channels),
        _ => return None,
    };
    let is_price = |form: Form| matches!(form, Form::Step | Form::Zero);
    match norms {
        Norms::Penalty(view) if !is_price(view.penalty.form()) || view.weights.is_some() || view.is_bounded() => None,
        _ => Some((norms, channels, piece.weight)),
    }
}

/// Whether the weights of a row are those of a second difference or of a first, if either.
fn is_second(weights: &[f64]) -> Option<bool> {
    match weights {
        [-1.0, 1.0] | [1.0, -1.0] => Some(false),
        [1.0, -2.0, 1.0] | [-1.0, 2.0, -1.0] => Some(true),
        _ => None,
    }
}

/// The rules of a map whose rows are differences down a table of `len` entries, place by place and channel by channel.
fn differences(map: &dyn LinearMap, len: usize, channels: usize) -> Option<Rules> {
    let (places, rows) = (map.output_shape().size() / channels, len / channels);
    (places > 0 && len.is_multiple_of(channels)).then_some(())?;
    let rules = |bounds, slope| Rules { channels, bounds, min_length: 1, slope };
    if let Some(slope) = map.stencil().filter(|_| channels == 1).and_then(is_second) {
        return (places + 1 + usize::from(slope) == len).then(|| rules(vec![0, rows], slope));
    }
    // The rows of the table so far end before `end`.
    let (mut entries, mut weights, mut bounds, mut order, mut end) = (Vec::new(), Vec::new(), Vec::new(), None, 0);
    for place in 0..places {
        let mut first = None;
        for channel in 0..channels {
            entries.clear();
            map.row(place * channels + channel, &mut entries).then_some(())?;
            entries.sort_unstable_by_key(|entry| entry.0);
            weights.clear();
            weights.extend(entries.iter().map(|entry| entry.1));
            let (slope, row) = (is_second(&weights)?, *first.get_or_insert(entries[0].0 / channels));
            let is_down = entries.iter().zip(row..).all(|(entry, row)| entry.0 == row * channels + channel);
            (is_down && *order.get_or_insert(slope) == slope).then_some(())?;
        }
        let (first, next) = (first?, first? + weights.len());
        if first >= end {
            // A group begins, and each row that no difference has touched is one of its own.
            bounds.extend(end..=first);
        } else if next != end + 1 {
            return None;
        }
        end = next;
    }
    bounds.extend(end..=rows);
    (end <= rows).then_some(rules(bounds, order?))
}
