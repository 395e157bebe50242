//! The commands `fused`, `complete`, `correlation` and `sparse-low-rank`.

use crate::{Folder, assert_number, assert_rows};

fn folder() -> Folder {
    Folder::with(&[
        ("flow.csv", "month,flow,rain\nMay,1,0\nJune,2,0\nJuly,NA,0\nAugust,2,0\n<b>,9,0\n"),
        ("steps.csv", include_str!("../../examples/steps.csv")),
        ("b.csv", "2\n4\n6\n"),
        ("design.csv", "u,v\n1,0\n0,1\n1,1\n"),
        ("image.csv", "0,1,9\n1,2,9\n"),
        ("ratings.csv", ",Tea,Milk,Rum\nAnn,1,2,\nBob,2,,\nCy,3,6,\n"),
        ("diagonal.csv", "2,0\n0,1\n"),
        ("ones.csv", "1,1\n1,1\n"),
        ("estimate.csv", "1,0.9,-0.5\n0.9,1,0.9\n-0.5,0.9,1\n"),
        ("beside.csv", "0,1,0\n1,0,1\n0,1,0\n"),
    ])
}

#[track_caller]
fn assert_numbers(csv: &str, expected: &[f64]) {
    let found: Vec<f64> = csv.split([',', '\n']).filter_map(|cell| cell.parse().ok()).collect();
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4), "{csv}");
}

#[test]
fn a_labelled_signal_with_a_gap_keeps_its_labels() {
    let folder = folder();
    let (csv, _) = folder.run(0, "fused flow.csv --column FLOW --jumps l0 --c2 1 --plot p.svg");
    let low = 5.0 / 3.0;
    assert_rows(&csv, "month,flow", &[("May", low), ("June", low), ("July", low), ("August", low), ("<b>", 9.0)]);
    assert_number(&folder.report()["objective"], 4.0 / 3.0);
    assert!(folder.text("p.svg").contains("&lt;b&gt;"));
    assert!(folder.run(2, "fused flow.csv").1.contains("--column"));
}

#[test]
fn the_sample_gives_its_pulses_with_every_penalty() {
    let folder = folder();
    let (_, summary) = folder.run(0, "fused steps.csv");
    assert!(summary.contains("chose --c2") && summary.contains("converged"), "{summary}");
    let pulses = folder.report()["segments"].as_u64().unwrap();
    assert!((12..=14).contains(&pulses));
    for penalty in ["l0", "l1", "lp:0.3", "scad:3.7", "mcp:3:0.2", "log:0.1", "capped-l1:0.5"] {
        folder.run(0, &format!("fused steps.csv --jumps {penalty} --sparsity {penalty} --c1 0.01"));
        assert!((12..100).contains(&folder.report()["segments"].as_u64().unwrap()), "{penalty}");
    }
    for (bad, cause) in [("--jumps lp:1.5", "power"), ("--jumps l3", "l3"), ("--c2 -1", "--c2"), ("--c1 nan", "--c1")] {
        assert!(folder.run(2, &format!("fused steps.csv {bad}")).1.contains(cause), "{bad}");
    }
}

#[test]
fn a_design_and_a_grid_change_the_variable() {
    let folder = folder();
    assert_numbers(&folder.run(0, "fused b.csv --design design.csv --c2 0").0, &[2.0, 4.0]);
    assert_numbers(&folder.run(0, "fused b.csv --design design.csv --c2 100 --jumps l0").0, &[3.0, 3.0]);
    let (csv, _) = folder.run(0, "fused image.csv --grid --jumps l0 --c2 2 --upper 8 --plot p.svg");
    assert_numbers(&csv, &[1.0, 1.0, 8.0, 1.0, 1.0, 8.0]);
}

#[test]
fn completion_warns_of_an_empty_column_and_reports_infeasibility() {
    let folder = folder();
    let (csv, warning) = folder.run(0, "complete ratings.csv --rank 1 --quiet --plot p.svg");
    let bob: Vec<&str> = csv.lines().nth(2).unwrap().split(',').collect();
    assert!(warning.contains("column \"Rum\"") && bob[0] == "Bob", "{warning}");
    assert_numbers(&bob[1..3].join(","), &[2.0, 4.0]);

    assert!(folder.run(1, "complete diagonal.csv --rank 1 --exact ones.csv -q").1.contains("infeasible"));
    assert_eq!(folder.report()["status"], "infeasible");
}

#[test]
fn both_formulations_of_the_matrix_models_agree() {
    let folder = folder();
    for options in ["--keep rank", "--keep entries", "--keep rank --method paper", "--keep entries --method paper"] {
        let (csv, _) = folder.run(0, &format!("correlation estimate.csv --fixed beside.csv {options}"));
        let corner: f64 = csv.lines().next().unwrap().rsplit(',').next().unwrap().parse().unwrap();
        assert!((corner - 0.62).abs() < 1e-4, "{options}: {csv}");
        let (csv, _) = folder.run(0, &format!("sparse-low-rank diagonal.csv --rank 1 --nonzeros 2 {options}"));
        assert_numbers(&csv, &[2.0, 0.0, 0.0, 0.0]);
    }
}
