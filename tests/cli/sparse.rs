//! The commands `portfolio`, `sparse-pca` and `sparse-nnls`, on generated files.

use crate::{Folder, assert_number, assert_rows};

const FILES: [(&str, &str); 4] = [
    ("q.csv", ",Oil,Gas,Coal\nOil,1,0,0\nGas,0,2,0\nCoal,0,0,4\n"),
    ("r.csv", "asset,mean\nCoal,0.3\nOil,0.1\nGas,0.2\n"),
    ("indefinite.csv", "1,2\n2,1\n"),
    ("t.csv", "a,y,b,c\n1,-8,0,3\n2,-6,5,3\n3,-4,1,3\n5,0,2,3\n"),
];

fn folder() -> Folder {
    let (folder, mut random) = (Folder::with(&FILES), fastrand::Rng::with_seed(1));
    let (mut text, mut prices) = (String::from("date,AA,BB,CC,DD,EE,FF\n"), [100.0; 6]);
    for day in 0..56 {
        prices.iter_mut().for_each(|price| *price *= 0.98 + 0.05 * random.f64());
        let cells = (0..6).map(|asset| if day < 4 * asset { String::new() } else { prices[asset].to_string() });
        text += &format!("2024-0{}-{:02},{}\n", 1 + day / 28, 1 + day % 28, cells.collect::<Vec<_>>().join(","));
    }
    folder.write("prices.csv", &text);
    folder
}

#[test]
fn means_are_matched_by_name_and_the_bound_is_reported() {
    let folder = folder();
    let (csv, _) = folder.run(0, "portfolio --cov q.csv --mean r.csv --assets 2 --target 0.25 --plot p.svg");
    assert_rows(&csv, "asset,weight", &[("Oil", 0.0), ("Gas", 0.5), ("Coal", 0.5)]);
    assert_number(&folder.report()["expected_return"], 0.25);
    assert!(folder.text("p.svg").contains("Coal"));

    folder.run(0, "portfolio --cov q.csv --assets 2");
    assert_number(&folder.report()["objective"], 1.0 / 3.0);
    assert_number(&folder.report()["lower_bound"], 2.0 / 7.0);
}

#[test]
fn prices_with_gaps_give_a_frontier() {
    let folder = folder();
    let arguments = "portfolio --prices prices.csv --assets 3 --max-weight 0.6 --frontier 5";
    let (csv, _) = folder.run(0, &format!("{arguments} --plot f.svg"));
    assert!(csv.lines().count() == 7 && csv.lines().all(|line| line.split(',').count() == 6), "{csv}");
    let report = folder.report();
    let points = report["frontier"].as_array().unwrap();
    assert!(points.len() == 5 && points.is_sorted_by_key(|point| point["expected_return"].as_f64()));
    for point in points {
        assert!(point["holdings"].as_u64().unwrap() <= 3 && point["status"] == "converged");
        assert!(point["lower_bound"].as_f64().unwrap() <= point["objective"].as_f64().unwrap());
    }
    assert!(folder.text("f.svg").contains("any number of holdings"));

    folder.run(3, &format!("{arguments} --max-iters 2"));
    assert_eq!((&folder.report()["status"], &folder.report()["iterations"]), (&"iteration_limit".into(), &10.into()));
}

#[test]
fn prices_given_as_returns_get_a_warning() {
    let warns = |option| folder().run(0, &format!("portfolio {option} prices.csv --assets 3")).1.contains("warning");
    assert!(warns("--returns") && !warns("--prices"));
}

#[test]
fn a_stopped_portfolio_is_feasible_and_resumes() {
    let (folder, arguments) = (folder(), "portfolio --prices prices.csv --assets 2 --target 0.005");
    let (straight, _) = folder.run(0, arguments);
    let half = folder.report()["iterations"].as_u64().unwrap() / 2;
    folder.run(3, &format!("{arguments} --checkpoint c --max-iters {half}"));
    assert_number(&folder.report()["violation"], 0.0);
    assert_eq!(folder.run(0, &format!("{arguments} --checkpoint c")).0, straight);
    assert_eq!(folder.report()["resumed_from"], half);
}

#[test]
fn a_component_reports_the_variance_that_it_explains() {
    let folder = folder();
    let (csv, _) = folder.run(0, "sparse-pca --cov q.csv --nonzeros 2 --plot p.svg");
    assert_rows(&csv, "variable,loading", &[("Oil", 0.0), ("Gas", 0.0), ("Coal", 1.0)]);
    assert_number(&folder.report()["variance_explained"], 4.0 / 7.0);
    assert!(folder.text("p.svg").contains("57.14%"));

    let (csv, _) = folder.run(0, "sparse-pca --data t.csv --nonzeros 2");
    let small = 0.2_f64.sqrt();
    assert_rows(&csv, "variable,loading", &[("a", small), ("y", 2.0 * small), ("b", 0.0), ("c", 0.0)]);
}

#[test]
fn components_have_a_column_each_and_their_adjusted_variances() {
    let folder = Folder::with(&[("v.csv", "a,b\n4,2\n2,3\n")]);
    let (csv, said) = folder.run(0, "sparse-pca --cov v.csv --nonzeros 1 --components 3");
    assert_eq!(csv, "variable,component 1,component 2\na,1.0,0.0\nb,0.0,1.0\n");
    assert!(said.contains("no variance is left after component 2"), "{said}");
    assert_number(&folder.report()["components"][1]["adjusted_variance"], 3.0 - 2.0 * 2.0 / 4.0);
    assert_number(&folder.report()["variance_explained"], 6.0 / 7.0);
}

#[test]
fn a_least_weight_raises_a_holding_or_drops_it() {
    let weights = |least: f64| folder().run(0, &format!("portfolio --cov q.csv --assets 3 --min-weight {least}")).0;
    assert_rows(&weights(0.2), "asset,weight", &[("Oil", 8.0 / 15.0), ("Gas", 4.0 / 15.0), ("Coal", 0.2)]);
    assert_rows(&weights(0.3), "asset,weight", &[("Oil", 2.0 / 3.0), ("Gas", 1.0 / 3.0), ("Coal", 0.0)]);
}

#[test]
fn the_intercept_is_in_the_csv_and_the_report_but_not_the_array() {
    let (folder, arguments) = (folder(), "sparse-nnls t.csv --response y --nonzeros 2 --intercept");
    let (csv, summary) = folder.run(0, arguments);
    assert_rows(&csv, "variable,coefficient", &[("a", 2.0), ("b", 0.0), ("c", 0.0), ("(intercept)", -10.0)]);
    assert!(summary.contains("intercept -10\n"), "{summary}");
    folder.run(0, &format!("{arguments} -o x.npy --plot p.svg"));
    assert_number(&folder.report()["intercept"], -10.0);
    assert!(folder.text("x.npy").contains("(3,)") && folder.text("p.svg").contains("1 of 3 predictors"));
}

#[test]
fn refusals_name_their_cause() {
    let folder = folder();
    for (arguments, words) in [
        ("portfolio --cov q.csv --mean r.csv --assets 2 --target -5e-1", "from 0.1 to 0.3"),
        ("portfolio --cov q.csv --assets 2 --max-weight 0.4", "at least 0.5"),
        ("portfolio --cov q.csv --assets 2 --target 0.2", "--mean"),
        ("portfolio --cov q.csv --assets 0", "at least 1"),
        ("portfolio --assets 2", "--prices"),
        ("portfolio --prices prices.csv --mean r.csv --assets 2", "--mean"),
        ("portfolio --prices prices.csv --assets 2 --frontier 3 --checkpoint c", "--checkpoint"),
        ("portfolio --prices t.csv --assets 2 --row-labels no", "above 0"),
        ("sparse-pca --cov indefinite.csv --nonzeros 1", "not positive semidefinite"),
        ("sparse-nnls t.csv --response z --nonzeros 1", "no column \"z\""),
    ] {
        let (_, message) = folder.run(2, arguments);
        assert!(message.contains(words), "{arguments}: {message}");
    }
}
