//! No bytes make a reader panic, and whatever it returns keeps the module's promises.

use fastrand::Rng;

use super::{Saved, npy, options};
use crate::input::{Gaps, History, Labels};

const ROUNDS: usize = 6000;

const PIECES: [&str; 42] = [
    "Close",
    "-999",
    "\n\n",
    "+01:00",
    "id",
    "Source: x",
    ",",
    ",",
    ";",
    "\t",
    " ",
    "|",
    "\n",
    "\n",
    "\n",
    "\r",
    "\"",
    "\"\"",
    "0",
    "1",
    "2",
    "1.5",
    "1,5",
    "1.234",
    "-",
    "e",
    "2024",
    "NA",
    "inf",
    "a",
    "é",
    "date",
    "Total",
    "2024-01-31",
    "1/2/03",
    "q",
    ":",
    "# ",
    "sep=",
    "```",
    "%",
    "(",
];

const OPTIONS: [&str; 18] = [
    "--long",
    "--long --exclude 1",
    "--exclude a --missing 1",
    "--exclude 1 --missing a",
    "--field close",
    "--diagonal no",
    "",
    "",
    "",
    "--header yes",
    "--header no",
    "--row-labels yes",
    "--row-labels no --decimal comma",
    "--delimiter space",
    "--delimiter comma --empty-rows missing",
    "--skip-lines 1",
    "--encoding utf-16be",
    "--date-order ymd --header yes --row-labels yes",
];

fn sample(rng: &mut Rng) -> Vec<u8> {
    let mut bytes = match rng.usize(..14) {
        0 => return (0..rng.usize(..60)).map(|_| rng.u8(..)).collect(),
        1..=3 => Vec::new(),
        4 => b"Title\n\n,a,b\na,1,0.5\nb,0.5,1\n".to_vec(),
        5 => b"date;A;B\n31/01/2024 9:30;1,5;\n01/02/2024;2;3\n".to_vec(),
        6 => b"1 2 3\n4 5\n6\n".to_vec(),
        7 => b",0,1\n0,1,2\n1,2,1\n".to_vec(),
        8 => b"value\n1\n2\n".to_vec(),
        9 => b"Price,Close,Close,Open\nTicker,a,b,a\nDate,,,\n2024-01-02,1,2,3\n2024-01-03,2,3,4\n2024-01-04,4,4,4\n"
            .to_vec(),
        10 => b"r,c,v\na,a,1\na,b,2\nb,b,3\n\nMore\nx,y\n1,2\nTotal,3\n".to_vec(),
        11 => b"v,a,b\nb,0.5\nc,0.3,0.4\n".to_vec(),
        12 => b",date,time,a\n0,2024-01-02,9:30,1\n1,2024-01-02,9:31,2\n".to_vec(),
        _ => npy("<i2", rng.bool(), "2, 2", &[1; 8]),
    };
    for _ in 0..rng.usize(..if bytes.is_empty() { 24 } else { 5 }) {
        let start = rng.usize(..=bytes.len());
        let end = bytes.len().min(start + rng.usize(..3));
        match rng.usize(..8) {
            0 => drop(bytes.splice(start..end, [rng.u8(..)])),
            1 => drop(bytes.drain(start..end)),
            _ => drop(bytes.splice(start..end, PIECES[rng.usize(..PIECES.len())].bytes())),
        }
    }
    bytes
}

#[test]
fn any_bytes_give_an_array_or_an_error() {
    let (mut rng, file, settings) = (Rng::with_seed(1), Saved::new(""), OPTIONS.map(options));
    let fits = |labels: &Option<Labels>, count: usize| labels.as_ref().is_none_or(|labels| labels.names.len() == count);
    let mut accepted = 0;
    for _ in 0..ROUNDS {
        let (bytes, options, path) = (sample(&mut rng), &settings[rng.usize(..settings.len())], &file.path);
        std::fs::remove_file(path).and_then(|()| std::fs::write(path, &bytes)).unwrap();
        for vector in
            [options.signal(path, None), options.signal(path, Some("2")), options.vector(path, None)].iter().flatten()
        {
            let finite = vector.values.iter().all(|value| !value.is_infinite());
            assert!(finite && !vector.values.is_empty() && fits(&vector.labels, vector.values.len()), "{bytes:?}");
        }
        drop((
            options.signals(path, &["1", "a"], Some("2")),
            options.pairs(path, &Labels::numbered(2), &Labels::numbered(1)),
        ));
        for (mut table, history) in
            options.dated(path).into_iter().zip([[History::Prices, History::Returns][rng.usize(..2)]])
        {
            assert!(table.check_assets(history).is_err() || fits(&table.columns, table.values.ncols()), "{bytes:?}");
        }
        let symmetric = options.symmetric(path, Gaps::Refused);
        assert!(symmetric.iter().all(|matrix| matrix.values == matrix.values.t()), "{bytes:?}");
        if let Ok(matrix) = &symmetric {
            matrix.check_risks();
            matrix.check_correlations();
        }
        for matrix in
            [symmetric, options.matrix(path, Gaps::Allowed), options.table(path), options.dated(path)].iter().flatten()
        {
            let (rows, columns) = matrix.values.dim();
            assert!(rows * columns > 0 && fits(&matrix.rows, rows) && fits(&matrix.columns, columns), "{bytes:?}");
            assert!(matrix.values.is_standard_layout() && matrix.values.iter().all(|value| !value.is_infinite()));
            accepted += usize::from(options.weights(path, matrix).is_ok());
        }
    }
    assert!(accepted > ROUNDS / 10, "the samples hardly get past the first checks");
}
