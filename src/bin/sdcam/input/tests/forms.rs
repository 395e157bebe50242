//! One symmetric matrix, saved in many ways.

use super::{assert_refused, names, read, shown};
use crate::failure::Failure;
use crate::input::{Gaps, Matrix};

const CLEAN: &str = ",Oil,Gas,Coal\nOil,1,0.9,-0.35\nGas,0.9,1,0.8\nCoal,-0.35,0.8,1\n";
const VALUES: &str = "1 0.9 -0.35; 0.9 1 0.8; -0.35 0.8 1";

fn symmetric(bytes: impl AsRef<[u8]>, words: &str) -> Result<Matrix, Failure> {
    read(bytes, words, |options, path| options.symmetric(path, Gaps::Refused))
}

#[test]
fn labelled_forms_agree() {
    let quoted: Vec<String> = CLEAN.lines().map(|line| format!("\"{}\"", line.replace(',', "\",\""))).collect();
    let forms = [
        format!("\u{FEFF}{CLEAN}"),
        format!("{CLEAN},,,\n\n").replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",\n\n"),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', " ").replace('.', ","),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ",\t"),
        CLEAN.replace(',', " | "),
        format!("Desk estimates for March\n\n{CLEAN}"),
        format!("Estimates, 2024\nAccount,1234,,\n{CLEAN}"),
        format!("Estimates for 2024\n\n{}", CLEAN.replace(',', "  ")),
        format!("```csv\nsep=;\n{}```\n", CLEAN.replace(',', ";")),
        quoted.join("\n"),
        quoted.join("\n").replace('.', ","),
        CLEAN[1..].to_owned(),
        CLEAN.replace("Oil,1,0.9,-0.35", "Oil,1,,").replace(",1,0.8\n", ",1,\n"),
        CLEAN.replace("Coal\nOil", "Coal\n,(USD),(USD),(USD)\nOil"),
        "Oil,Gas,Coal\n1\n0.9,1\n-0.35,0.8,1".to_owned(),
        "Oil 1 0.9 -0.35\nGas 1 0.8\nCoal 1".to_owned(),
        "# Oil Gas Coal\n100% 90% (35%)\n90% 100% 80%\n\u{2212}35% 80% 100%".to_owned(),
        ",COAL,oil,gas\nOil,-0.35,1,0.9\nGas,0.8,0.9,1\nCoal,1,-0.35,0.8".to_owned(),
    ];
    for form in forms {
        let matrix = symmetric(&form, "").unwrap_or_else(|error| panic!("{form:?}: {error}"));
        assert_eq!(shown(&matrix.values), VALUES, "{form:?}");
        assert_eq!([names(matrix.rows.as_ref()), names(matrix.columns.as_ref())], ["Oil|Gas|Coal"; 2], "{form:?}");
    }
}

#[test]
fn forms_without_names_agree() {
    let forms = [
        "  1  0.9  -0.35 \n0.9  1  0.8\n-0.35  0.8  1",
        "Estimates\n1,0.9,-0.35\n0.9,1,0.8\n-0.35,0.8,1",
        "1\n0,9;1\n-0,35;0,8;1",
        ",0,1,2\n0,1,0.9,-0.35\n1,0.9,1,0.8\n2,-0.35,0.8,1",
    ];
    for form in forms {
        assert_eq!(shown(&symmetric(form, "").unwrap().values), VALUES, "{form:?}");
    }
}

#[test]
fn encodings_keep_the_labels() {
    let text = CLEAN.replace("Oil", "Pétrole");
    let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [little, big, encoding_rs::WINDOWS_1252.encode(&text).0.into_owned()] {
        assert_eq!(names(symmetric(bytes, "").unwrap().rows.as_ref()), "Pétrole|Gas|Coal");
    }
    let japanese = encoding_rs::SHIFT_JIS.encode(&CLEAN.replace("Oil", "石油")).0.into_owned();
    assert_eq!(names(symmetric(japanese, "--encoding shift_jis").unwrap().rows.as_ref()), "石油|Gas|Coal");
}

#[test]
fn rounding_is_averaged_away() {
    let values = symmetric("1,0.333333\n0.333334,1", "").unwrap().values;
    assert_eq!(values[[0, 1]], values[[1, 0]]);
    assert!((values[[0, 1]] - 0.333_333_5).abs() < 1e-15);
}

#[test]
fn faults_are_located() {
    assert_refused(symmetric("", ""), &["empty"]);
    assert_refused(symmetric("1,0.9\n-0.9,1\n", ""), &["symmetric", "line 2", "-0.9", "row 1, column 2"]);
    assert_refused(symmetric("1e-20,9e-21\n8e-21,1e-20\n", ""), &["symmetric"]);
    assert_refused(symmetric("1,0.5,0.1\n0.5,1,0.2,0.7\n0.1,0.2,1\n", ""), &["line 2:", "4 cells"]);
    assert_refused(symmetric("1,2,3\n2,1,3\n", ""), &["2 x 3", "square"]);
    assert_refused(symmetric("1,\n,1\n", ""), &["line 2", "column 1", "missing"]);
    assert_refused(symmetric(",0.5,0.2\n0.5,1,0.1\n0.2,0.1,1\n", ""), &["line 1", "missing"]);
    assert_refused(symmetric(CLEAN.replace(",0.8,", ",\u{1b}[2J,"), ""), &["line 4", "\\u{1b}[2J", "\"Gas\""]);
    assert_refused(symmetric(b"PK\x03\x04", ""), &["xlsx"]);
}

#[test]
fn a_doubtful_decimal_mark_needs_its_option() {
    let text = "1.500;2\n2;3";
    assert_refused(symmetric(text, ""), &["line 1", "1.500", "--decimal"]);
    assert_eq!(shown(&symmetric(text, "--decimal point").unwrap().values), "1.5 2; 2 3");
    assert_eq!(shown(&symmetric(text, "--decimal comma").unwrap().values), "1500 2; 2 3");
    assert_eq!(shown(&symmetric("1.500;2\n2;0,5", "").unwrap().values), "1500 2; 2 0.5");
}
