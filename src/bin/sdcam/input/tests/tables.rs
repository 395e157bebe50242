//! Rectangles: matrices, masks, weights, and tables with and without dates.

use super::{assert_refused, names, read, shown};
use crate::failure::Failure;
use crate::input::{Gaps, Matrix, ReadOptions};

fn matrix(text: &str, words: &str) -> Result<Matrix, Failure> {
    read(text, words, |options, path| options.matrix(path, Gaps::Allowed))
}

fn dated(dates: [&str; 3], words: &str) -> Result<String, Failure> {
    let text = format!("Date;A;B\n{};1;\n{};2;5\n{};3;6\n", dates[0], dates[1], dates[2]);
    read(text, words, ReadOptions::dated).map(|table| shown(&table.values))
}

#[test]
fn gaps_stay_where_they_are() {
    let cases = [
        ("1,2\n2,\n", "1 2; 2 NaN"),
        (",2\n2,4\n", "NaN 2; 2 4"),
        ("NA,NA\n2,4\n", "NaN NaN; 2 4"),
        ("1,2,3\n2,4,6\n3,6,", "1 2 3; 2 4 6; 3 6 NaN"),
        ("a,b,c\n1,2,\n3,4,", "1 2 NaN; 3 4 NaN"),
        (",a,b,Remarks\n,-,-,\nx,1,2,checked\ny,3,4,", "1 2; 3 4"),
    ];
    for (text, expected) in cases {
        assert_eq!(shown(&matrix(text, "").unwrap().values), expected, "{text:?}");
    }
    assert_eq!(shown(&matrix("1,2\n,\n3,4", "--empty-rows missing").unwrap().values), "1 2; NaN NaN; 3 4");
    assert_refused(matrix("1,2\n2\n3,4", ""), &["line 2", "1 cell,"]);
}

#[test]
fn numbers_as_names_need_the_option() {
    for text in ["land,1990,2000\nPeru,1.5,2\nChad,3,4", "0,1\n1.5,2\n3,4"] {
        assert_refused(matrix(text, ""), &["line 1", "--header"]);
        assert_eq!(shown(&matrix(text, "--header yes").unwrap().values), "1.5 2; 3 4");
        assert_eq!(matrix(text, "--header no").unwrap().values.nrows(), 3);
    }
    assert_eq!(names(matrix(",1990,2000\nPeru,1,2\nChad,3,4", "").unwrap().columns.as_ref()), "1990|2000");
}

#[test]
fn a_table_keeps_every_variable() {
    let table = read("year,b,Y\n2001,1,-1\n2002,2,4\n", "", ReadOptions::table).unwrap();
    assert_eq!((shown(&table.values).as_str(), table.column("y").unwrap()), ("2001 1 -1; 2002 2 4", 2));
    let table = read("id,b,y\n7,1,-1\n9,2,4\n", "", ReadOptions::table).unwrap();
    assert_eq!((shown(&table.values), names(table.rows.as_ref())), ("1 -1; 2 4".to_owned(), "7|9".to_owned()));
    assert_refused(read("sex,y\nM,1\nF,2\nM,3", "", ReadOptions::table), &["line 2", "\"sex\""]);
    assert_refused(read("a,y\n1,1\n2,NA", "", ReadOptions::table), &["line 3", "\"y\"", "missing"]);
}

#[test]
fn dated_rows_come_oldest_first() {
    let spellings = [
        ["2023-12-29", "2024-01-02", "2024-02-01"],
        ["29/12/2023", "02/01/2024", "01/02/2024"],
        ["12/29/23", "1/2/24", "2/1/24"],
        ["29.12.2023", "2.1.2024", "1.2.2024"],
        ["Dec 29, 2023", "Jan 2, 2024", "Feb 1, 2024"],
        ["29-Dec-23", "02-Jan-24", "01-Feb-24"],
        ["20231229", "20240102", "20240201"],
        ["45289", "45293", "45323"],
        ["2024-01-02 9:30 AM", "2024-01-02 12:30 PM", "2024-01-02 1:00 PM"],
    ];
    for [old, middle, new] in spellings {
        assert_eq!(dated([old, middle, new], "").unwrap(), "1 NaN; 2 5; 3 6", "{old}");
        assert_eq!(dated([new, middle, old], "").unwrap(), "3 6; 2 5; 1 NaN", "{old}");
    }
    let table = read("date,7203\n2024-01-03,2\n2024-01-02,1", "", ReadOptions::dated).unwrap();
    assert_eq!([names(table.rows.as_ref()), names(table.columns.as_ref())], ["2024-01-02|2024-01-03", "7203"]);
}

#[test]
fn doubtful_dates_need_the_option() {
    let dates = ["01/03/2024", "02/02/2024", "03/01/2024"];
    assert_refused(dated(dates, ""), &["line 2", "01/03/2024", "--date-order"]);
    assert_eq!(dated(dates, "--date-order mdy").unwrap(), "1 NaN; 2 5; 3 6");
    assert_eq!(dated(dates, "--date-order dmy").unwrap(), "3 6; 2 5; 1 NaN");
    assert_refused(dated(["2024-01-02", "2024-02-30", "2024-03-01"], ""), &["line 3", "2024-02-30"]);
    assert_refused(dated(["2024-01-02", "2024-01-03", "2024-01-02"], ""), &["line 4", "twice"]);
    assert_eq!(dated(["c", "b", "a"], "--date-order none").unwrap(), "1 NaN; 2 5; 3 6");
    assert_refused(read("20240103,1.5\n20240102,2.5", "", ReadOptions::dated), &["--row-labels"]);
}

#[test]
fn masks_and_weights_follow_their_matrix() {
    let like = matrix(",a,b\nx,1,2\ny,3,4", "").unwrap();
    let mask = |text: &str| read(text, "", |options, path| options.mask(path, &like));
    let weights = |text: &str| read(text, "", |options, path| options.weights(path, &like));
    assert_eq!(mask("TRUE,FALSE\n,1").unwrap(), ndarray::array![[true, false], [false, true]]);
    assert_eq!(shown(&weights(",B,A\nY,4,3\nX,2,1").unwrap()), "1 2; 3 4");
    assert_refused(mask("1,2\n0,1"), &["row 1, column 2", "0 and 1"]);
    assert_refused(mask("1,0,1\n0,1,0"), &["2 x 3", "2 x 2"]);
    assert_refused(weights("1,-2\n0,1"), &["-2", "negative"]);
    assert_refused(weights(",a,c\nx,1,2\ny,3,4"), &["\"b\""]);

    let like = read("1,0\n0,1", "", |options, path| options.symmetric(path, Gaps::Refused)).unwrap();
    assert_eq!(shown(&read("1\n2,3", "", |options, path| options.weights(path, &like)).unwrap()), "1 2; 2 3");
}
