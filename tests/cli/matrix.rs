//! The options of `complete` and `correlation` for ratings and covariances.

use crate::{Folder, assert_number};

fn folder() -> Folder {
    Folder::with(&[
        ("stars.csv", "user,film,stars\nAnn,Up,2\nAnn,\"Me, too\",6\nBob,Up,3\nBob,\"Me, too\",7\nCy,Up,4\n"),
        ("pairs.csv", "user,film\nCy,\"Me, too\"\nDee,Up\n"),
        ("apart.csv", "1,2,,\n2,4,,\n,,1,3\n,,2,6\n"),
        ("wild.csv", "0.01,1\n1,\n"),
        ("diagonal.csv", "5,0\n0,3\n"),
        ("covariance.csv", ",a,b\na,4,7.2\nb,7.2,9\n"),
    ])
}

/// The text before each line's last comma, and the number after it.
fn last_cells(csv: &str) -> Vec<(&str, f64)> {
    let lines = csv.lines().map(|line| line.rsplit_once(',').unwrap());
    lines.filter_map(|(names, value)| Some((names, (value.parse::<f64>().ok()? * 1e4).round() / 1e4))).collect()
}

#[test]
fn a_long_table_predicts_named_pairs() {
    let folder = folder();
    let (csv, summary) = folder.run(0, "complete stars.csv --long --rank 1 --ridge 1 --offsets --predict pairs.csv");
    assert_eq!(csv.lines().next(), Some("user,film,stars"));
    assert_eq!(last_cells(&csv), [("Cy,\"Me, too\"", 8.0), ("Dee,Up", 3.0)]);
    assert!(summary.contains("1 of the 2 pairs") && folder.report()["unknown_pairs"] == 1, "{summary}");

    let (csv, summary) = folder.run(0, "complete stars.csv --long --rank 1 --ridge auto --offsets --plot p.svg");
    assert!(csv.lines().count() == 4 && summary.contains("chosen on held-out cells: --ridge"), "{csv}{summary}");
    assert!(folder.report()["ridge"].as_f64().unwrap() >= 0.0 && folder.text("p.svg").contains("Bob"));
}

#[test]
fn a_ridge_counts_in_the_objective_and_is_checked() {
    let folder = folder();
    let (csv, _) = folder.run(0, "complete diagonal.csv --rank 2 --ridge 1");
    assert_eq!(last_cells(&csv)[1].1, 2.0);
    assert_number(&folder.report()["objective"], 1.0 + 4.0 + 2.0);
    for (options, cause) in [
        ("--ridge -1", "--ridge"),
        ("--ridge 1 --method paper", "--ridge cannot be used with --method paper"),
        ("--offsets --exact diagonal.csv", "--offsets cannot be used with --exact"),
    ] {
        assert!(folder.run(2, &format!("complete diagonal.csv --rank 1 {options}")).1.contains(cause), "{options}");
    }
}

#[test]
fn completion_warns_of_what_the_cells_leave_open() {
    let folder = folder();
    for (arguments, warning) in [
        ("apart.csv --rank 1", "2 unconnected groups"),
        ("wild.csv --rank 2", "rank 2 constrains nothing"),
        ("wild.csv --rank 1", "ten times the largest that was seen: try --ridge"),
    ] {
        let (_, warnings) = folder.run(0, &format!("complete {arguments} -q"));
        assert!(warnings.contains(warning), "{arguments}: {warnings}");
    }
    assert_eq!(folder.run(0, "complete wild.csv --rank 2 --ridge 0.1 -q").1, "");
}

#[test]
fn a_covariance_is_repaired_in_its_own_units() {
    let folder = folder();
    // At a floor of 2, the entry beside the diagonal is the root of (4 − 2)(9 − 2).
    for (options, beside) in [("", 6.0), (" --min-eigenvalue 2", 3.7417)] {
        let (csv, warnings) = folder.run(0, &format!("correlation covariance.csv --covariance -q{options}"));
        let cells = last_cells(&csv);
        assert!(cells[0] == ("a,4.0", beside) && cells[1].1 == 9.0 && warnings.is_empty(), "{csv}{warnings}");
    }
    assert!(folder.run(0, "correlation covariance.csv -q").1.contains("--covariance"));
    assert!(folder.run(2, "correlation covariance.csv --min-eigenvalue 2").1.contains("least eigenvalue"));
}
