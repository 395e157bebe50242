//! Signals and labelled vectors.

use super::{assert_refused, names, read};
use crate::failure::Failure;
use crate::input::Gaps;

fn signal(text: &str, words: &str, column: Option<&str>) -> Result<String, Failure> {
    read(text, words, |options, path| options.signal(path, column)).map(|signal| signal.values.to_string())
}

#[test]
fn an_only_column_needs_no_name() {
    let forms = [
        "1.5\n2\n6\n\n\n",
        "1.5,2,6",
        "1.5 2 6",
        "value\n1,5\n2\n6",
        "Flow at the dam\nvalue\n1.5\n2\n6",
        "year,volume\n1871,1.5\n1875,2\n1876,6",
        "2024-01-02,1.5\n2024-01-03,2\n2024-01-04,6",
        "site,note,value\nA,wet,1.5\nA,dry,2\nB,dry,6",
        ",0\n0,1.5\n1,2\n2,6",
    ];
    for form in forms {
        assert_eq!(signal(form, "", None).unwrap(), "[1.5, 2, 6]", "{form:?}");
    }
    assert_eq!(signal("Sensor 2\n1.5\n2", "", None).unwrap(), "[1.5, 2]");
    assert_eq!(signal("4.25\n", "", None).unwrap(), "[4.25]");
    assert_eq!(signal("1,0.5\n2,2.5\n3,2\n4,1", "", None).unwrap(), "[0.5, 2.5, 2, 1]");
}

#[test]
fn a_column_is_found_by_name_or_position() {
    let text = "left,Right\n1.5,2.5\n0.5,4.5\n";
    assert_refused(signal(text, "", None), &["--column", "left", "Right"]);
    assert_refused(signal(text, "", Some("middle")), &["middle", "left", "Right"]);
    assert_eq!(signal(text, "", Some("RIGHT")).unwrap(), "[2.5, 4.5]");
    assert_eq!(signal(text, "", Some("1")).unwrap(), "[1.5, 0.5]");
    assert_refused(signal("x,x\n1.5,2\n3,4", "", Some("x")), &["several"]);
}

#[test]
fn missing_samples_keep_their_place() {
    assert_eq!(signal("v\nNA\n1\n\"\"\n#N/A\n2", "", None).unwrap(), "[NaN, 1, NaN, NaN, 2]");
    assert_eq!(signal("site,v\nA,\nB,1", "", None).unwrap(), "[NaN, 1]");
    assert_eq!(signal("A,1\n\nB,NA\nC,3", "", None).unwrap(), "[1, NaN, 3]");
    assert_refused(signal("1\n\n2", "", None), &["line 2", "--empty-rows"]);
    assert_eq!(signal("\n1\n\n2\n\n", "--empty-rows missing", None).unwrap(), "[NaN, 1, NaN, 2]");
    assert_eq!(signal("\n1\n\n2\n\n", "--empty-rows skip", None).unwrap(), "[1, 2]");
}

#[test]
fn commas_in_one_column_are_not_guessed_at() {
    assert_refused(signal("1,5\n2,5\n3,5\n4,5", "", None), &["1,5", "--decimal", "--delimiter"]);
    assert_eq!(signal("1,5\n2,5", "--decimal comma", None).unwrap(), "[1.5, 2.5]");
    assert_eq!(signal("1,5\n2,5", "--delimiter comma --row-labels yes", None).unwrap(), "[5, 5]");
    assert_eq!(signal("1,05\n2,5", "", None).unwrap(), "[1.05, 2.5]");
    assert_eq!(signal("v\n1,234.5\n5,000", "", None).unwrap(), "[1234.5, 5000]");
}

#[test]
fn bad_samples_are_located() {
    assert_refused(signal("v\n1\n2\nabc\n4\n", "", None), &["line 4", "abc"]);
    assert_refused(signal("v\nabc\n4\n", "", None), &["line 2", "abc", "--skip-lines 1"]);
    assert_eq!(signal("v\nabc\n4\n", "--skip-lines 1", None).unwrap(), "[4]");
    assert_refused(signal("abc\n4\n", "--header no", None), &["line 1", "abc"]);
    assert_refused(signal("1\ninf\n3\n", "", None), &["line 2", "inf"]);
    assert_refused(signal("1e999\n3\n", "", None), &["line 1", "1e999"]);
    assert_refused(signal("note,v\n\"two\nlines\",1\nb,2\nc,x\n", "", None), &["line 5", "\"x\""]);
}

#[test]
fn a_vector_is_matched_by_name() {
    let matrix = read("Oil,Gas\n1,0\n0,1", "", |options, path| options.symmetric(path, Gaps::Refused)).unwrap();
    assert_eq!(names(matrix.rows.as_ref()), "Oil|Gas");
    let matched = |text: &str| {
        read(text, "", |options, path| options.vector(path, None))?
            .matched_to(&matrix)
            .map(|means| means.values.to_vec())
    };
    for text in ["0.1\n\n0.2", "gas,0.2\nOIL,0.1", "Gas,Coal,Oil\n0.2,9,0.1", "mean;name\n20%;Gas\n10%;Oil"] {
        assert_eq!(matched(text).unwrap(), [0.1, 0.2], "{text:?}");
    }
    assert_refused(matched("Oil,0.1\nCoal,0.2"), &["\"Gas\""]);
    assert_refused(matched("Oil,0.1\nGas,0.2\ngas,0.3"), &["twice"]);
    assert_refused(matched("0.1\n0.2\n0.3"), &["3 values", "2 columns"]);
    assert_refused(matched("Oil,0.1\nGas,"), &["line 2", "missing"]);
}
