//! The writers, through real files.

use std::fs;
use std::path::Path;

use fastrand::Rng;
use ndarray::{Array2, array};

use super::{Destination, Holds, Outputs};
use crate::input::{Gaps, Labels, ReadOptions};

fn claim(path: &Path) -> Destination {
    Outputs::new([]).claim(Holds::Solution, path).unwrap()
}

fn labels(heading: &str, names: &[&str]) -> Labels {
    Labels { heading: heading.to_owned(), names: names.iter().map(|&name| name.to_owned()).collect() }
}

#[test]
fn csv_has_short_numbers_and_harmless_labels() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.csv");
    let rows = labels("asset", &["=1+1", "a, \"b\"", "-3"]);
    claim(&path).write_columns(Some(&rows), &[("@w", array![0.1, -0.0, 1e-300].view())]).unwrap();
    assert_eq!(fs::read_to_string(path).unwrap(), "asset,'@w\n'=1+1,0.1\n\"a, \"\"b\"\"\",0.0\n-3,1e-300\n");
}

#[test]
fn one_column_is_an_aligned_npy_vector() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.NPY");
    claim(&path).write_columns(None, &[("x", array![1.0, 2.5].view())]).unwrap();
    let bytes = fs::read(path).unwrap();
    assert!(String::from_utf8_lossy(&bytes).contains("'shape': (2,)"));
    assert_eq!(bytes[128..], [1_f64.to_le_bytes(), 2.5_f64.to_le_bytes()].concat());
}

#[test]
fn what_is_written_reads_back_exactly() {
    const NAMES: [&str; 10] = ["Oil", "=cmd", "a,b", "x;1;y", "say \"hi\"", "two\nlines", "é 1 2", "# n", "-x", "a\tb"];
    let (mut rng, folder) = (Rng::with_seed(2), tempfile::tempdir().unwrap());
    for round in 0..300 {
        let number = |rng: &mut Rng| match rng.usize(..3) {
            0 => f64::from(rng.i16(..)),
            1 => f64::from(rng.i16(..)) / 1000.0,
            _ => Some(f64::from_bits(rng.u64(..))).filter(|value| value.is_finite()).unwrap_or(0.0),
        };
        let stored = Array2::from_shape_simple_fn((rng.usize(1..5), rng.usize(1..5)), || number(&mut rng));
        let (values, text) = (stored.t(), round % 4 != 0);
        let mut some_labels = |count: usize| {
            let names: Vec<&str> = (0..count).map(|_| NAMES[rng.usize(..NAMES.len())]).collect();
            (text && rng.bool()).then(|| labels("", &names))
        };
        let (rows, columns) = (some_labels(values.nrows()), some_labels(values.ncols()));
        let path = folder.path().join(format!("{round}.{}", if text { "csv" } else { "npy" }));
        claim(&path).write_matrix(values, rows.as_ref(), columns.as_ref()).unwrap();
        let written = fs::read(&path).unwrap();
        let context = String::from_utf8_lossy(&written);
        let read =
            ReadOptions::default().matrix(&path, Gaps::Refused).unwrap_or_else(|error| panic!("{error}\n{context}"));
        assert_eq!((read.values, read.rows, read.columns), (values.to_owned(), rows, columns), "{context}");
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.csv");
    let destination = claim(&path);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    destination.write_bytes(b"old").unwrap();
    assert!(destination.write_with(|_| Err(std::io::ErrorKind::StorageFull.into())).is_err());
    assert_eq!((fs::read(path).unwrap(), fs::read_dir(&folder).unwrap().count()), (b"old".to_vec(), 1));
}

#[test]
fn bad_destinations_are_refused_when_claimed() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    fs::write(at("in.csv"), "1").unwrap();
    let mut outputs = Outputs::new([at("in.csv").as_path()]);
    outputs.claim(Holds::Solution, &at("out.csv")).unwrap();
    outputs.claim(Holds::Log, Path::new("-")).unwrap();
    let cases = [
        (at("./in.csv"), "an input"),
        (at("./out.csv"), "--output"),
        ("/dev/stdout".into(), "--log"),
        (at("no/such.csv"), "cannot be written"),
        (at("new/"), "directory"),
        (folder.path().to_owned(), "directory"),
    ];
    for (path, cause) in cases {
        let message = outputs.claim(Holds::Report, &path).unwrap_err().to_string();
        assert!(message.starts_with("--report") && message.contains(cause), "{message}");
    }
}

#[cfg(unix)]
#[test]
fn links_devices_and_permissions_survive() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let [link, file, plain] = ["link", "file", "plain"].map(|name| folder.path().join(name));
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    symlink("file", &link).unwrap();
    fs::write(&plain, "").unwrap();
    claim(&link).write_bytes(b"one").unwrap();
    assert_eq!(mode(&file), mode(&plain));
    fs::set_permissions(&file, fs::Permissions::from_mode(0o600)).unwrap();
    claim(&link).write_bytes(b"two").unwrap();
    assert!(link.is_symlink());
    assert_eq!((fs::read(&file).unwrap(), mode(&file)), (b"two".to_vec(), 0o600));

    let mut outputs = Outputs::new([]);
    for option in [Holds::Solution, Holds::Report] {
        outputs.claim(option, Path::new("/dev/null")).unwrap().write_bytes(b"gone").unwrap();
    }
}
