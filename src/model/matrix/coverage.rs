use crate::linalg::cells::Cells;
use crate::linalg::vector::largest_magnitude;

/// How far the seen cells of a completion can determine the rest.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coverage {
    /// The rows, from 0, in which nothing was seen.
    pub unseen_rows: Vec<usize>,
    /// The columns, from 0, in which nothing was seen.
    pub unseen_columns: Vec<usize>,
    /// The groups that the other rows and columns fall into, where a seen cell joins its row and its column. Nothing
    /// determines a cell between two groups.
    pub groups: usize,
    /// The number of cells seen.
    pub cells: usize,
    /// The largest magnitude seen. Filled values far beyond it are a sign of overfitting.
    pub largest: f64,
    /// The degrees of freedom of the fit, on the rows and columns that have cells.
    pub parameters: usize,
    /// Whether the rank leaves room to meet any values in the seen cells, in many ways or with no cell missing.
    pub is_unconstrained: bool,
}

impl Coverage {
    /// Of a matrix with no gap.
    pub(super) fn full(dim: (usize, usize), values: &[f64], rank: usize) -> Self {
        Self::count(dim, values, rank, false)
    }

    fn count((rows, cols): (usize, usize), values: &[f64], rank: usize, has_offsets: bool) -> Self {
        let (cells, largest) = (values.len(), largest_magnitude(values));
        // Offsets take up one dimension on each side.
        let used = usize::from(has_offsets);
        let rank = rank.min(rows.min(cols) - used);
        let parameters = rank.saturating_mul(rows + cols - 2 * used - rank).saturating_add(used * (rows + cols - 1));
        let is_unconstrained = parameters > cells || rank + used == rows.min(cols);
        Self {
            unseen_rows: Vec::new(),
            unseen_columns: Vec::new(),
            groups: 1,
            cells,
            largest,
            parameters,
            is_unconstrained,
        }
    }

    /// Of at least one cell.
    pub(super) fn new(cells: &Cells, rank: usize, has_offsets: bool) -> Self {
        let mut visited = cells.sides.each_ref().map(|lines| vec![false; lines.len()]);
        let [unseen_rows, unseen_columns]: [Vec<usize>; 2] =
            cells.sides.each_ref().map(|lines| (0..lines.len()).filter(|line| lines.span(*line).is_empty()).collect());
        let ((rows, cols), mut groups) = (cells.dim(), 0);
        for row in (0..rows).filter(|row| !cells.sides[0].span(*row).is_empty()) {
            if std::mem::replace(&mut visited[0][row], true) {
                continue;
            }
            groups += 1;
            let mut open = vec![(0, row)];
            while let Some((side, line)) = open.pop() {
                let places = cells.sides[side].line(line).0.iter().map(|place| *place as usize);
                let fresh = places.filter(|place| !std::mem::replace(&mut visited[1 - side][*place], true));
                open.extend(fresh.map(|place| (1 - side, place)));
            }
        }
        let live = (rows - unseen_rows.len(), cols - unseen_columns.len());
        Self { unseen_rows, unseen_columns, groups, ..Self::count(live, cells.values(), rank, has_offsets) }
    }
}
