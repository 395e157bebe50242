//! The command `changes`.

use serde_json::json;

use crate::{Folder, assert_number};

fn folder() -> Folder {
    Folder::with(&[
        ("flow.csv", "month,flow\nMay,1\nJune,2\n=July,NA\nAugust,8\n<b>,9\n"),
        ("arms.csv", "arm,u,v\np,0,0\np,0,0\np,4,6\nq,1,1\nq,1,3\n"),
        ("roof.csv", "0\n1\n2\n3\n2.5\n2\n1.5\n"),
    ])
}

#[test]
fn the_table_has_a_labelled_row_for_each_segment() {
    let folder = folder();
    let (csv, _) = folder.run(0, "changes flow.csv --penalty 1 --plot p.svg");
    assert_eq!(csv, "first,last,length,level\nMay,'=July,3,1.5\nAugust,<b>,2,8.5\n");
    assert_eq!(folder.report()["changes"], json!([3]));
    assert_number(&folder.report()["objective"], 1.5);
    assert!(folder.text("p.svg").contains("&lt;b&gt;"));
}

#[test]
fn channels_share_their_changes_and_borders_are_free() {
    let folder = folder();
    let (csv, _) = folder.run(0, "changes arms.csv --column u --column v --by arm --count 1");
    assert_eq!(csv, "arm,first,last,length,u level,v level\np,0,1,2,0.0,0.0\np,2,2,1,4.0,6.0\nq,3,4,2,1.0,2.0\n");
    assert_eq!(folder.report()["changes"], json!([2, 3]));
}

#[test]
fn a_broken_line_has_slopes() {
    let (csv, summary) = folder().run(0, "changes roof.csv --slope");
    let found: Vec<f64> = csv.split([',', '\n']).filter_map(|cell| cell.parse().ok()).collect();
    let expected = [0.0, 2.0, 3.0, 0.0, 1.0, 3.0, 6.0, 4.0, 3.0, -0.5];
    assert!(csv.starts_with("first,last,length,level,slope\n") && summary.contains("chose --penalty"), "{summary}");
    assert!(found.len() == 10 && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12), "{csv}");
}

#[test]
fn options_that_cannot_be_met_are_refused() {
    let folder = folder();
    assert!(folder.run(2, "changes roof.csv --count 1 --penalty 1").1.contains("--penalty"));
    assert!(folder.run(2, "changes roof.csv --min-length 8").1.contains("least length"));
    assert!(folder.run(2, "changes arms.csv --column u --by leg").1.contains("leg"));
}

#[test]
fn a_stopped_estimate_writes_a_result_and_no_checkpoint() {
    let folder = Folder::with(&[("b.csv", "1\n5\n2\n"), ("a.csv", "1,0,0\n1,1,0\n0,1,1\n")]);
    let (csv, _) = folder.run(3, "fused b.csv --design a.csv --time-limit 0 --checkpoint run.ckpt");
    assert_eq!((csv.lines().count(), &folder.report()["status"]), (4, &json!("time_limit")));
    assert!(!folder.0.path().join("run.ckpt").exists());
}
