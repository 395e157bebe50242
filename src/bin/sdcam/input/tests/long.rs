//! Long tables and files of pairs.

use fastrand::Rng;
use ndarray::Array2;

use super::{assert_refused, names, read, shown};
use crate::input::{Gaps, ReadOptions};

#[test]
fn any_order_of_the_rows_gives_the_same_matrix() {
    let mut rng = Rng::with_seed(5);
    for round in 0..200 {
        let value = |rng: &mut Rng| f64::from(rng.i8(..)) / 4.0;
        let shape = (rng.usize(2..13), rng.usize(2..13));
        let values =
            Array2::from_shape_fn(shape, |(i, j)| if i * j > 0 && rng.bool() { f64::NAN } else { value(&mut rng) });
        let (row, column) = [("", ""), ("u", ""), ("user ", "item")][round % 3];
        let listed = values.indexed_iter().filter(|(_, value)| !value.is_nan() || round % 2 == 0);
        let mut lines: Vec<String> =
            listed.map(|((i, j), value)| format!("{row}{},{column}{},{value}", 7 * i, 90 + j)).collect();
        lines.push(lines[rng.usize(..lines.len())].clone());
        rng.shuffle(&mut lines);
        let text = format!("who,what,value\n{}", lines.join("\n"));
        let cells = read(&text, "--long", ReadOptions::cells).unwrap();
        assert_eq!(cells.seen.len(), values.iter().filter(|value| !value.is_nan()).count(), "{text}");
        assert_eq!(shown(&cells.into_matrix().unwrap().values), shown(&values), "{text}");
    }
}

#[test]
fn the_three_columns_are_found_among_others() {
    let forms = [
        ("a\tx\t1\t881250949\na\ty\t2\t881250950\nb\tx\t3\t881250951", ""),
        (",who,what,n\n0,a,x,1\n1,a,y,2\n2,b,x,3\n3,b,y,", ""),
        ("who,what,Open,Close\na,x,9,1\na,y,9,2\nb,x,9,3", ""),
        ("who,what,p,q\na,x,9,1\na,y,9,2\nb,x,9,3\nb,y,9,-1", "--field q --missing -1"),
        ("site,who,what,n\ns,a,x,1\ns,a,y,2\ns,b,x,3", "--exclude site"),
    ];
    for (text, words) in forms {
        let matrix =
            read(text, &format!("--long {words}"), |options, path| options.matrix(path, Gaps::Allowed)).unwrap();
        assert_eq!([shown(&matrix.values), names(matrix.columns.as_ref())], ["1 2; 3 NaN", "x|y"], "{text}");
    }
    assert_refused(read("a,x,1\nb,x,2\na,x,3", "--long", ReadOptions::cells), &["line 3", "\"a\", \"x\"", "line 1"]);
    assert_refused(read("a,1\nb,2", "--long", ReadOptions::cells), &["2 columns"]);
}

#[test]
fn a_mask_lists_only_its_own_cells() {
    let like = read("a,x,1\na,y,2\nb,x,3", "--long", |options, path| options.matrix(path, Gaps::Allowed)).unwrap();
    let mask = |text: &str| read(text, "--long", |options, path| options.mask(path, &like));
    assert_eq!(mask("b,x,1").unwrap(), ndarray::array![[false, false], [true, false]]);
    assert_refused(mask("c,x,1"), &["\"c\""]);
}

#[test]
fn pairs_are_placed_by_their_names() {
    let cells = read("user,item,stars\nann,7,1\nbob,9,2", "--long", ReadOptions::cells).unwrap();
    let pairs = |text: &str| read(text, "", |options, path| options.pairs(path, &cells.rows, &cells.columns));
    for text in
        ["bob,7\neve,9.0", "user;item\nbob;7\neve;9", "item,user,stars\n7,bob,1\n9,eve,5", ",u,i\n0,bob,7\n1,eve,9"]
    {
        assert_eq!(pairs(text).unwrap().places, [(Some(1), Some(0)), (None, Some(1))], "{text}");
    }
    assert_refused(pairs("bob,7\nann"), &["line 2"]);
}
