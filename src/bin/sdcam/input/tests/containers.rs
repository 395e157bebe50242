//! Packed files: each gives back the table that was put in, and no damage makes a reader panic.

use std::io::{Cursor, Write};

use fastrand::Rng;
use flate2::write::GzEncoder;
use ndarray::Array2;
use png::{BitDepth, ColorType};
use zip::write::{SimpleFileOptions, ZipWriter};

use super::{Saved, assert_refused, names, npy, options, read, shown};
use crate::failure::Failure;
use crate::input::{Gaps, Matrix, ReadOptions};

fn matrix(bytes: impl AsRef<[u8]>, words: &str) -> Result<Matrix, Failure> {
    read(bytes, words, |options, path| options.matrix(path, Gaps::Expected))
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// The rows of a sheet, from the cell B2 on. A cell that starts with `@` is a serial number shown as a date, and
/// `=F|7` is the formula `F` with the value 7.
fn sheet(csv: &str) -> String {
    let cell = |(text, column): (&str, char), row: usize| match (text.strip_prefix('@'), text.parse::<f64>()) {
        _ if text.is_empty() => String::new(),
        _ if text.starts_with('=') => {
            let (formula, value) = text[1..].split_once('|').unwrap_or((&text[1..], ""));
            format!(r#"<c r="{column}{row}"><f>{formula}</f><v>{value}</v></c>"#)
        }
        (Some(serial), _) => format!(r#"<c r="{column}{row}" s="1"><v>{serial}</v></c>"#),
        (_, Ok(_)) => format!(r#"<c r="{column}{row}"><v>{text}</v></c>"#),
        _ => format!(r#"<c r="{column}{row}" t="inlineStr"><is><t>{}</t></is></c>"#, text.replace(';', ",")),
    };
    let cells = |line: &str, row| line.split(',').zip('B'..).map(|text| cell(text, row)).collect::<String>();
    csv.lines().zip(2..).map(|(line, row)| format!(r#"<row r="{row}">{}</row>"#, cells(line, row))).collect()
}

/// In place of the shared strings' attributes, this has a workbook ask to be computed.
const UNCOMPUTED: &str = " ";

/// A workbook whose sheets are named S0, S1 and so on.
fn workbook(sheets: &[String], shared: &str) -> Vec<u8> {
    let each = |part: &dyn Fn(usize) -> String| (0..sheets.len()).map(part).collect::<String>();
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let listed = each(&|n| format!(r#"<sheet name="S{n}" sheetId="{n}" r:id="r{n}"/>"#));
    let links = each(&|n| format!(r#"<Relationship Id="r{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>"#));
    let styles = r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#;
    let calculation = if shared == UNCOMPUTED { r#"<calcPr fullCalcOnLoad="1"/>"# } else { "" };
    let mut parts = vec![
        (
            "xl/workbook.xml".to_owned(),
            format!(r#"<workbook xmlns:r="{kind}"><sheets>{listed}</sheets>{calculation}</workbook>"#),
        ),
        ("xl/_rels/workbook.xml.rels".to_owned(), format!("<Relationships>{links}</Relationships>")),
        ("xl/styles.xml".to_owned(), styles.to_owned()),
        ("xl/sharedStrings.xml".to_owned(), format!("<sst {shared}></sst>")),
    ];
    for (n, rows) in sheets.iter().enumerate() {
        let (rows, after) = rows.split_at(rows.find("<mergeCells").unwrap_or(rows.len()));
        parts.push((
            format!("xl/worksheets/{n}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData>{after}</worksheet>"),
        ));
    }
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn picture((height, width): (usize, usize), colour: ColorType, depth: BitDepth, pixels: Option<&[u8]>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_color(colour);
    encoder.set_depth(depth);
    let mut writer = encoder.write_header().unwrap();
    pixels.into_iter().for_each(|pixels| writer.write_image_data(pixels).unwrap());
    drop(writer);
    bytes
}

fn market(values: &Array2<f64>) -> String {
    let seen: Vec<_> = values.indexed_iter().filter(|(_, value)| !value.is_nan()).collect();
    let entries: String = seen.iter().rev().map(|((i, j), value)| format!("{} {} {value:e}\n", i + 1, j + 1)).collect();
    let (rows, columns) = values.dim();
    format!("%%MatrixMarket matrix coordinate real general\n% made up\n{rows} {columns} {}\n{entries}", seen.len())
}

/// Sixteen-bit levels with gaps, and their text with labels.
fn levels(rng: &mut Rng) -> (Array2<f64>, String) {
    let shape = (rng.usize(2..7), rng.usize(2..7));
    let values =
        Array2::from_shape_fn(shape, |(i, _)| if i > 0 && rng.u8(..5) == 0 { f64::NAN } else { rng.u16(..).into() });
    let mut csv = (0..shape.1).fold("name".to_owned(), |header, column| format!("{header},c{column}")) + "\n";
    for (index, row) in values.outer_iter().enumerate() {
        csv += &row.fold(format!("r{index}"), |line, value| format!("{line},{value}")).replace("NaN", "");
        csv += "\n";
    }
    (values, csv)
}

fn packings(values: &Array2<f64>, csv: &str) -> [Vec<u8>; 7] {
    let pixel = |value: &f64| [(*value as u16).to_be_bytes(), [if value.is_nan() { 0 } else { 255 }; 2]].concat();
    let pixels: Vec<u8> = values.iter().flat_map(pixel).collect();
    let floats: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    [
        gzip(csv),
        [gzip(&csv[..9]), gzip(&csv[9..])].concat(),
        gzip(npy("<f8", false, &format!("{}, {}", values.nrows(), values.ncols()), &floats)),
        workbook(&[sheet("Notes"), sheet(csv)], ""),
        market(values).into_bytes(),
        gzip(market(values)),
        picture(values.dim(), ColorType::GrayscaleAlpha, BitDepth::Sixteen, Some(&pixels)),
    ]
}

#[test]
fn every_container_gives_the_table_back() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..40 {
        let (values, csv) = levels(&mut rng);
        for (kind, bytes) in packings(&values, &csv).into_iter().enumerate() {
            assert_eq!(shown(&matrix(bytes, "").unwrap().values), shown(&values), "container {kind}: {csv}");
        }
    }
}

#[test]
fn a_damaged_container_is_refused_or_gives_a_sound_array() {
    let (mut rng, file, settings) = (Rng::with_seed(4), Saved::new(""), ["", "--long"].map(options));
    let damage = |rng: &mut Rng, mut bytes: Vec<u8>| {
        let at = rng.usize(..bytes.len());
        match rng.usize(..4) {
            0 => bytes.truncate(at),
            1 => drop(bytes.remove(at)),
            2 => bytes[at] ^= 1 << rng.u8(..8),
            _ => bytes.insert(at, b"09-e. \n\"<Z"[rng.usize(..10)]),
        }
        bytes
    };
    let mut refused = 0;
    for _ in 0..150 {
        let (values, csv) = levels(&mut rng);
        let mut files = packings(&values, &csv).map(|bytes| damage(&mut rng, bytes)).to_vec();
        // Damage inside a sound archive gets past its checksums.
        files.push(workbook(&[String::from_utf8_lossy(&damage(&mut rng, sheet(&csv).into_bytes())).into()], ""));
        for (kind, bytes) in files.iter().enumerate() {
            std::fs::write(&file.path, bytes).unwrap();
            drop(settings[1].cells(&file.path));
            match settings[0].matrix(&file.path, Gaps::Expected) {
                // These have a checksum, and their start was not damaged, or they would not be read as containers.
                Ok(found) if [0, 2, 3, 5, 6].contains(&kind) => assert_eq!(shown(&found.values), shown(&values)),
                Ok(found) => assert!(found.values.iter().all(|value| !value.is_infinite())),
                Err(failure) => refused += usize::from(matches!(failure, Failure::Input(_))),
            }
        }
    }
    assert!(refused > 600, "only {refused} damaged files were refused");
}

#[test]
fn sizes_hold_after_unpacking() {
    assert_refused(matrix(gzip(vec![b'1'; 1 << 20]).repeat(1025), ""), &["1 GiB"]);
    assert_refused(matrix(picture((20_000, 20_000), ColorType::Grayscale, BitDepth::Eight, None), ""), &["limit"]);
    let far = r#"<row r="1"><c r="A1"><v>1</v></c></row><row r="999999"><c r="XFD999999"><v>1</v></c></row>"#;
    assert_refused(matrix(workbook(&[far.to_owned()], ""), ""), &["limit"]);
    assert_refused(matrix(workbook(&[sheet("1")], r#"uniqueCount="99999999999999""#), ""), &["size"]);
    assert_refused(matrix("%%MatrixMarket matrix coordinate real general\n90000 90000 1\n1 1 1\n", ""), &["limit"]);
}

#[test]
fn a_workbook_has_sheets_and_dates() {
    let sheets = [sheet("Date,A\n@45323.5,2\n@45293,1"), sheet("x\n7\nabc\n8")];
    let table = read(workbook(&sheets, ""), "", ReadOptions::dated).unwrap();
    assert_eq!([shown(&table.values), names(table.rows.as_ref())], ["1; 2", "2024-01-02|2024-02-01 12:00:00"]);
    assert!(table.origin.notes.open().warnings[0].contains("left out \"S1\"; --sheet"));
    assert_refused(matrix(workbook(&sheets, ""), "--sheet s1"), &["line 4", "abc"]);
    assert_refused(matrix(workbook(&sheets, ""), "--sheet other"), &["\"S0\", \"S1\""]);
}

#[test]
fn matrix_market_has_its_symmetries_and_its_zeros() {
    let cases = [
        ("coordinate pattern symmetric\n2 2 1\n2 1", "0 1; 1 0"),
        ("coordinate integer skew-symmetric\n2 2 1\n2 1 3", "0 -3; 3 0"),
        ("array real general\n2 3\n1\n2\n3\n4\n5\n6", "1 3 5; 2 4 6"),
        ("array real general\n 2 2\n 1.5D+00  2.5d-1\n 3., +.4+001", "1.5 3; 0.25 4"),
        ("array real symmetric\n2 2\n1\n2\n3", "1 2; 2 3"),
    ];
    let parse = |rest: &str| {
        read(format!("%%MatrixMarket matrix {rest}"), "", |options, path| options.matrix(path, Gaps::Allowed))
    };
    for (rest, expected) in cases {
        assert_eq!(shown(&parse(rest).unwrap().values), expected, "{rest}");
    }
    assert_refused(parse("coordinate real general\n2 2 2\n1 1 1"), &["2 entries", "holds 1"]);
    let repeated = parse("coordinate real general\n2 2 2\n1 2 1\n1 2 3").unwrap();
    assert_eq!(shown(&repeated.values), "0 4; 0 0");
    assert!(repeated.origin.notes.open().warnings[0].contains("row 1, column 2 is listed twice"));
    assert_refused(parse("coordinate real general\n2 2 1\n0 1 1"), &["line 3"]);
    assert_refused(parse("coordinate complex general\n1 1 1\n1 1 1 1"), &["real"]);
}

#[test]
fn a_picture_must_be_grey() {
    let rgb = |pixels: &[u8]| matrix(picture((1, 2), ColorType::Rgb, BitDepth::Eight, Some(pixels)), "");
    assert_eq!(shown(&rgb(&[7, 7, 7, 200, 200, 200]).unwrap().values), "7 200");
    assert_refused(rgb(&[7, 7, 7, 200, 0, 0]), &["colour"]);
}

/// The values of a file, and its warnings.
fn with_warnings(bytes: impl AsRef<[u8]>, words: &str) -> [String; 2] {
    let matrix = matrix(bytes, words).unwrap();
    [shown(&matrix.values), matrix.origin.notes.open().warnings.join("\n")]
}

#[test]
fn totals_and_notes_of_a_workbook_are_not_data() {
    let read = |csv: &str| with_warnings(workbook(&[sheet(csv)], ""), "");
    let [values, said] = read("name,v\na,1\nb,2\nNorth,=SUM(C3:C4)|3\nc,5\nd,7\nAll of it,=SUM($C$3:$C$7)|18");
    assert!(values == "1; 2; 5; 7" && said.contains("totals") && said.contains("5, 8"), "{values} {said}");
    assert_eq!(read("name,v\na,1\nb,2\nc,4\nd,3\ne,5\nSumme,15")[0], "1; 2; 4; 3; 5");
    assert_eq!(read("name,v\na,1\nb,3\nc,=AVERAGE(C3:C4)|2\nd,=AVERAGE(C4:C5)|2.5"), ["1; 3; 2; 2.5", ""]);
    assert_eq!(read("name,v\na,1\nb,2\nc,4\n,\nNotes:\n1,Provisional\n2,Revised")[0], "1; 2; 4");
}

#[test]
fn formulas_that_were_never_computed_are_missing() {
    for (cell, mark) in [("=C3+1", ""), ("=C3+1|0", UNCOMPUTED)] {
        let [values, said] = with_warnings(workbook(&[sheet(&format!("name,v\na,1\nb,{cell}\nc,4"))], mark), "");
        assert!(values == "1; NaN; 4" && said.contains("formulas in C4"), "{values} {said}");
    }
    assert_eq!(with_warnings(workbook(&[sheet("name,v\na,1\nb,=C3-1|0")], ""), ""), ["1; 0", ""]);
}

#[test]
fn merged_cells_and_typed_numbers_keep_their_meaning() {
    let merged = sheet("site,v\nn,1\n,2\ns,3\n,4")
        + r#"<mergeCells><mergeCell ref="B3:B4"/><mergeCell ref="B5:B6"/></mergeCells>"#;
    assert_eq!(names(matrix(workbook(&[merged], ""), "").unwrap().rows.as_ref()), "n|n|s|s");
    let typed = |cells: &str, words: &str| matrix(workbook(&[sheet(&format!("v\n0.5\n{cells}"))], ""), words);
    assert_eq!(shown(&typed("1;250", "--decimal comma").unwrap().values), "0.5; 1.25");
    assert_eq!(shown(&typed("1;250", "--decimal point").unwrap().values), "0.5; 1250");
    assert_eq!(shown(&typed("1;250\n2;5", "").unwrap().values), "0.5; 1.25; 2.5");
    assert_refused(typed("1;250", ""), &["--decimal"]);
}

#[test]
fn padding_and_unmarked_wide_text_are_read() {
    let text = "日付,一日の売上\n2023-03-06,5\n2023-03-07,4\n";
    let wide = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    for bytes in [[gzip(text), vec![0; 300]].concat(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
        let found = matrix(bytes, "").unwrap();
        assert_eq!([shown(&found.values), names(found.columns.as_ref())], ["5; 4", "一日の売上"]);
    }
    assert_refused(matrix([gzip(text), vec![0, 7, 7]].concat(), ""), &["damaged"]);
}
