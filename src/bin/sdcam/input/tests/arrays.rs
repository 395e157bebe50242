//! `.npy` files, which are recognised whatever their name.

use super::{assert_refused, npy, read, shown};
use crate::failure::Failure;
use crate::input::{Gaps, ReadOptions};

fn matrix(bytes: Vec<u8>) -> Result<String, Failure> {
    read(bytes, "", |options, path| options.matrix(path, Gaps::Allowed)).map(|matrix| shown(&matrix.values))
}

#[test]
fn every_real_dtype_is_read() {
    let cases: [(&str, &[u8], &str); 9] = [
        (">f8", &(-1.5_f64).to_be_bytes(), "-1.5"),
        ("<f4", &0.25_f32.to_le_bytes(), "0.25"),
        ("<f2", &[0x00, 0xC1], "-2.5"),
        (">f2", &[0x02, 0x00], "0.000030517578125"),
        (">i2", &(-300_i16).to_be_bytes(), "-300"),
        ("<i8", &(-7_i64).to_le_bytes(), "-7"),
        ("<u4", &u32::MAX.to_le_bytes(), "4294967295"),
        ("|i1", &[0xFF], "-1"),
        ("|b1", &[1], "1"),
    ];
    for (dtype, data, expected) in cases {
        assert_eq!(matrix(npy(dtype, false, "", data)).unwrap(), expected, "{dtype}");
    }
}

#[test]
fn both_orders_are_read_across_blocks() {
    let data: Vec<u8> = (0..21_000_u16).flat_map(u16::to_le_bytes).collect();
    for (fortran_order, strides) in [(false, (70, 1)), (true, (1, 300))] {
        let values = read(npy("<u2", fortran_order, "300, 70", &data), "", ReadOptions::table).unwrap().values;
        assert!(values.is_standard_layout());
        assert!(values.indexed_iter().all(|((i, j), &value)| value == (i * strides.0 + j * strides.1) as f64));
    }
}

#[test]
fn a_signal_is_a_vector_or_a_chosen_column() {
    let signal = |shape: &str, column: Option<&str>| {
        read(npy("|u1", false, shape, &[1, 2, 3, 4]), "", |options, path| options.signal(path, column))
    };
    assert_eq!(signal("1, 4", None).unwrap().values.to_vec(), [1.0, 2.0, 3.0, 4.0]);
    assert_eq!(signal("2, 2", Some("2")).unwrap().values.to_vec(), [2.0, 4.0]);
    assert_refused(signal("2, 2", None), &["2 x 2", "--column"]);
}

#[test]
fn bad_arrays_are_refused() {
    assert_refused(matrix(npy("<f8", false, "10000, 10000", &[0; 8])), &["claims", "holds 8"]);
    assert_refused(matrix(npy("<f8", false, "4000000000, 4000000000", &[])), &["limit"]);
    assert_refused(matrix(npy("<f8", false, "0, 3", &[])), &["no numbers"]);
    assert_refused(matrix(npy("|u1", false, "1, 1, 1", &[1])), &["3 dimensions"]);
    assert_refused(matrix(npy("<c16", false, "1,", &[0; 16])), &["<c16"]);
    assert_refused(matrix(npy("<f2", false, "1, 2", &[0, 0, 0, 0x7C])), &["row 1, column 2", "inf"]);
    let gap = npy("<f2", false, "2,", &[0, 0, 1, 0x7C]);
    assert_refused(read(gap, "", |options, path| options.vector(path, None)), &["row 2", "missing"]);
}
