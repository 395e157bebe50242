//! The Matrix Market exchange format, with real, integer or pattern entries.

use ndarray::Array2;

use crate::failure::Failure;
use crate::input::origin::Origin;
use crate::text::quoted;

const BANNER: &str = "matrixmarket";

/// The most rows or columns. Each gets a name when the cells are read as a long table.
const MAX_SIDE: usize = 50_000_000;

/// The cells that a file lists, with their mirror images.
pub(in crate::input) struct Listed {
    pub shape: (usize, usize),
    /// Row, column and value. No place occurs twice.
    pub cells: Vec<(u32, u32, f64)>,
}

impl Listed {
    pub(in crate::input) fn into_array(self, unlisted: f64, origin: &Origin) -> Result<Array2<f64>, Failure> {
        origin.check_size(self.shape.0, self.shape.1)?;
        let mut values = Array2::from_elem(self.shape, unlisted);
        self.cells.iter().for_each(|&(row, column, value)| values[[row as usize, column as usize]] = value);
        Ok(values)
    }
}

pub(super) fn is_banner(text: &str) -> bool {
    // Fortran's free format starts each line with a space.
    let text = text.trim_start_matches(' ').strip_prefix('%').unwrap_or_default().trim_start_matches('%');
    text.get(..BANNER.len()).is_some_and(|start| start.eq_ignore_ascii_case(BANNER))
}

/// What the first line declares.
struct Banner {
    /// Whether each entry gives its place. Otherwise all are there, column by column.
    placed: bool,
    /// Whether the entries are places alone, which hold 1.
    pattern: bool,
    /// The factor from an entry to its mirror image, if only one triangle is given.
    mirror: Option<f64>,
}

impl Banner {
    fn parse(line: &str) -> Option<Self> {
        let line = line.to_ascii_lowercase();
        let [_, "matrix", format, field, symmetry] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        let (placed, pattern) = match (format, field) {
            ("coordinate", "pattern") => (true, true),
            ("coordinate" | "array", "real" | "double" | "integer" | "unsigned-integer") => (format != "array", false),
            _ => return None,
        };
        let mirror = match symmetry {
            "general" => None,
            "symmetric" | "hermitian" => Some(1.0),
            "skew-symmetric" => Some(-1.0),
            _ => return None,
        };
        Some(Self { placed, pattern, mirror })
    }
}

pub(super) fn read(text: &str, origin: &Origin) -> Result<Listed, Failure> {
    let unknown = || origin.error_at(1, "only Matrix Market matrices of real, integer or pattern entries can be read");
    let Banner { placed, pattern, mirror } = text.lines().next().and_then(Banner::parse).ok_or_else(unknown)?;
    let mut lines = text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty() && !line.starts_with('%'));
    let (line, at) = lines.next().ok_or_else(|| origin.error("holds no numbers"))?;
    let sizes: Option<Vec<usize>> = words(line).map(|size| size.parse().ok()).collect();
    let (rows, columns, promised) = match sizes.as_deref() {
        Some(&[rows, columns, count]) if placed => (rows, columns, Some(count)),
        Some(&[rows, columns]) if !placed => (rows, columns, None),
        _ => return Err(origin.error_at(at, format!("{} is not the size of a matrix", quoted(line)))),
    };
    if rows.max(columns) > MAX_SIDE || rows.min(columns) == 0 || (mirror.is_some() && rows != columns) {
        let rule = format!("a side must be from 1 to the limit of {MAX_SIDE}, and a symmetric matrix square");
        return Err(origin.error_at(at, format!("the size is {rows} x {columns}, but {rule}")));
    }
    let top = |column: usize| mirror.map_or(0, |factor| column + usize::from(factor < 0.0));
    let promised = promised.unwrap_or_else(|| (0..columns).map(|column| rows - top(column)).sum());
    let mut in_order = (0..columns).flat_map(|column| (top(column)..rows).map(move |row| (row, column)));

    let (mut cells, mut count) = (Vec::new(), 0);
    for (line, at) in lines {
        let mut words = words(line).peekable();
        // A program may put several entries on a line.
        while words.peek().is_some() {
            let mut index = |size: usize| words.next()?.parse::<usize>().ok()?.checked_sub(1).filter(|&at| at < size);
            let place = if placed { index(rows).zip(index(columns)) } else { in_order.next() };
            let value = if pattern { Some(1.0) } else { words.next().and_then(number) };
            let (Some((row, column)), Some(value)) = (place, value.filter(|value| !value.is_infinite())) else {
                let message = format!("{} is not a finite entry of a {rows} x {columns} matrix", quoted(line));
                return Err(origin.error_at(at, message));
            };
            cells.push((row as u32, column as u32, value));
            cells.extend(mirror.filter(|_| row != column).map(|factor| (column as u32, row as u32, factor * value)));
            count += 1;
        }
    }
    if count != promised {
        return Err(origin.error_at(at, format!("{promised} entries are announced, but the file holds {count}")));
    }
    cells.sort_by_key(|&(row, column, _)| (row, column));
    let mut repeated = None;
    cells.dedup_by(|later, kept| {
        let is_repeat = (later.0, later.1) == (kept.0, kept.1);
        if is_repeat {
            (kept.2, repeated) = (kept.2 + later.2, repeated.or(Some((kept.0 + 1, kept.1 + 1))));
        }
        is_repeat
    });
    if let Some((row, column)) = repeated {
        if cells.iter().any(|cell| cell.2.is_infinite()) {
            return Err(origin.error("the sum of a repeated entry is not finite"));
        }
        let mirrored = if mirror.is_some() { "; a symmetric file should list one triangle" } else { "" };
        origin.warn(format!(
            "row {row}, column {column} is listed twice, and repeated entries are added, as SciPy adds them{mirrored}"
        ));
    }
    Ok(Listed { shape: (rows, columns), cells })
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || c == ',').filter(|word| !word.is_empty())
}

/// Fortran writes an exponent after a D, and one of three digits after no letter at all.
fn number(word: &str) -> Option<f64> {
    word.parse().ok().or_else(|| {
        let bare = || word.rfind(['+', '-']).filter(|at| word[..*at].contains('.')).map(|at| word.split_at(at));
        let (digits, exponent) = word.split_once(['d', 'D']).or_else(bare)?;
        format!("{digits}e{exponent}").parse().ok()
    })
}
