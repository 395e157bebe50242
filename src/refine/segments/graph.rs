//! Which pairs of entries a term takes differences of.

use super::network::MOST_EDGES;
use crate::problem::Objective;

#[derive(Clone, Debug)]
pub(super) enum Graph {
    /// Edge `i` joins entries `i` and `i + 1`, for a vector of this length.
    Chain(usize),
    Edges(Vec<(u32, u32)>),
}

impl Graph {
    /// The graph of the problem's first term, if each row of its map is a difference of two entries.
    pub(super) fn of(problem: &Objective<'_>) -> Option<Self> {
        let (term, len) = (
            problem.terms().first().filter(|term| term.len <= MOST_EDGES)?,
            u32::try_from(problem.shape.size()).ok()? as usize,
        );
        let (mut edges, mut row) = (Vec::new(), Vec::new());
        if term.len + 1 == len && matches!(term.map.stencil(), Some([-1.0, 1.0] | [1.0, -1.0])) {
            return Some(Self::Chain(len));
        }
        for index in 0..term.len {
            row.clear();
            term.map.row(index, &mut row).then_some(())?;
            match row[..] {
                [(i, a), (j, b)] if a.abs() == 1.0 && a == -b && i != j && i.max(j) < len => {
                    edges.push((i.min(j) as u32, i.max(j) as u32))
                }
                _ => return None,
            }
        }
        let is_chain = term.len + 1 == len && edges.iter().zip(0..).all(|(edge, i)| *edge == (i, i + 1));
        Some(if is_chain { Self::Chain(len) } else { Self::Edges(edges) })
    }

    pub(super) fn is_chain(&self) -> bool {
        matches!(self, Self::Chain(_))
    }

    /// The two ends of each edge.
    pub(super) fn edges(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        let (len, edges) = match self {
            Self::Chain(len) => (*len, &[][..]),
            Self::Edges(edges) => (0, &edges[..]),
        };
        (1..len).map(|i| (i - 1, i)).chain(edges.iter().map(|&(a, b)| (a as usize, b as usize)))
    }
}
