//! What people do with their data is answered rightly, or met with a warning. Ordinary data get none.

use fastrand::Rng;

use crate::Folder;

/// The solution and the warnings of a command on the file `t.csv`.
#[track_caller]
fn solve(command: &str, text: &str) -> (String, String) {
    Folder::with(&[("t.csv", text)]).run(0, &format!("{command} --quiet"))
}

#[track_caller]
fn assert_warned(command: &str, text: &str, words: &str) {
    let (_, said) = solve(command, text);
    assert!(if words.is_empty() { said.is_empty() } else { said.contains(words) }, "{command}: {said:?}");
}

fn table(header: &str, rows: usize, mut line: impl FnMut(usize) -> String) -> String {
    (0..rows).fold(format!("{header}\n"), |text, row| text + &line(row) + "\n")
}

fn numbers(csv: &str) -> Vec<Vec<f64>> {
    csv.lines().skip(1).map(|line| line.split(',').filter_map(|cell| cell.parse().ok()).collect()).collect()
}

#[test]
fn a_long_table_is_read_in_any_order_and_with_double_colons() {
    let cells = [(1, 1, 3), (1, 2, 2), (2, 1, 4), (2, 3, 1), (3, 2, 5), (3, 3, 2)];
    let fit = |header: &str, line: &dyn Fn(i32, i32, i32) -> String| {
        let text = table(header, cells.len(), |row| line(cells[row].0, cells[row].1, cells[row].2));
        let (csv, _) = solve("complete t.csv --long --rank 1 --ridge 0.5", text.trim_start());
        numbers(&csv).iter().map(|row| row[row.len() - 3..].to_vec()).collect::<Vec<_>>()
    };
    let clean = fit("user,item,rating", &|user, item, value| format!("u{user},f{item},{value}"));
    assert_eq!(fit("rating,user,item", &|user, item, value| format!("{value},{user},{item}")), clean);
    assert_eq!(fit("userId,amount,itemId", &|user, item, value| format!("{user},{value},{item}")), clean);
    assert_eq!(fit("", &|user, item, value| format!("{value},u{user},f{item}")), clean);
    assert_eq!(fit("", &|user, item, value| format!("{user}::{item}::{value}")), clean);
}

#[test]
fn two_spellings_of_a_name_are_matched_or_pointed_out() {
    let command = "complete t.csv --long --rank 1";
    assert_warned(command, "user,item,rating\nu1,Film,1\nu2,film,2\nu1,film,2\n", "\"Film\" and \"film\"");
    let ratings = "user,item,rating\n1.0,a,1\n1.0,b,2\n2.0,a,3\n";
    let folder = Folder::with(&[("t.csv", ratings), ("q.csv", "user,item\n2,B\n")]);
    let (csv, _) = folder.run(0, &format!("{command} --predict q.csv"));
    assert!((numbers(&csv)[0][1] - 6.0).abs() < 1e-5, "{csv}");
}

#[test]
fn slopes_want_even_times_in_order_and_seasons_are_such() {
    let line = |label: &dyn Fn(usize) -> String| table("year,v", 20, |row| format!("{},{}", label(row), 2 * row));
    let command = "changes t.csv --slope";
    assert_warned(command, &line(&|row| (1900 + row + 9 * row.min(8)).to_string()), "evenly spaced");
    assert_warned(command, &line(&|row| (2020 - row).to_string()), "not later");
    assert_warned(command, &line(&|row| format!("{}{:02}", 2020 + row / 12, row % 12 + 1)), "");
    assert_warned(command, &line(&|row| format!("2023-05-{:02}", 1 + row + 2 * (row / 5))), "");
    let seasons = line(&|row| format!("{}/{:02}", 1996 + row, (1997 + row) % 100));
    assert_eq!(
        solve(command, &seasons),
        ("first,last,length,level,slope\n1996/97,2015/16,20,0.0,2.0\n".into(), String::new())
    );
}

#[test]
fn groups_that_come_back_are_pointed_out() {
    let sites = |run: usize| table("site,v", 8, |row| format!("{},{}", ["n", "s"][row / run % 2], row % 3));
    assert_warned("changes t.csv --column v --by site", &sites(1), "interleaved");
    assert_warned("changes t.csv --column v --by site", &sites(4), "");
}

#[test]
fn a_small_unit_counts_once_it_is_scaled() {
    let mut rng = Rng::with_seed(0);
    let step = |row: usize, at: usize| 10.0 * f64::from(row >= at);
    let text = table("a,b", 60, |row| format!("{},{}", 1e3 * (step(row, 20) + rng.f64()), step(row, 40) + rng.f64()));
    let command = "changes t.csv --column a --column b";
    assert_warned(command, &text, "--scale");
    let (csv, said) = solve(&format!("{command} --scale"), &text);
    let segments = numbers(&csv);
    assert_eq!((segments.iter().map(|row| row[0]).collect(), said), (vec![0.0, 20.0, 40.0], String::new()));
    assert!((segments[2][3] / 10_500.0 - 1.0).abs() < 0.02 && (segments[2][4] / 10.5 - 1.0).abs() < 0.02);

    let mut line = |_| [rng.f64(), rng.f64(), 1e4 * rng.f64()].map(|value| value.to_string()).join(",");
    let text = table("length,width,price", 30, &mut line);
    assert_warned("sparse-pca --data t.csv --nonzeros 2", &text, "\"price\" is");
    assert_warned("sparse-pca --data t.csv --nonzeros 2 --scale", &text, "");
    let text = table("length,number,width", 30, |row| format!("{},{},{}", rng.f64(), 7 * row % 30, rng.f64()));
    assert_warned("sparse-pca --data t.csv --nonzeros 2", &text, "serial number");
}

#[test]
fn the_chosen_ridge_fills_a_column_in_small_units() {
    let mut rng = Rng::with_seed(1);
    let loadings = [(1e4, 0.0), (2e4, 0.0), (-1e4, 0.0), (0.0, 1.0), (1.0, 1.0), (-1.0, 1.0), (0.5, -1.0)];
    let row = |_| {
        let (p, q) = (rng.f64() - 0.5, rng.f64() - 0.5);
        loadings.map(|(a, b): (f64, f64)| a * p + b * q + 0.01 * a.hypot(b) * (rng.f64() - 0.5))
    };
    let full: Vec<[f64; 7]> = (0..140).map(row).collect();
    let cell =
        |row: usize, column: usize| if row % 7 == column { String::new() } else { full[row][column].to_string() };
    let text = table("a,b,c,d,e,f,g", 140, |row| (0..7).map(|column| cell(row, column)).collect::<Vec<_>>().join(","));
    let filled = numbers(&solve("complete t.csv --rank 2 --ridge auto", &text).0);
    for (row, (found, truth)) in filled.iter().zip(&full).enumerate() {
        let (a, b) = loadings[row % 7];
        assert!((found[row % 7] - truth[row % 7]).abs() < 0.05 * a.hypot(b), "row {row}");
    }
    assert_warned("complete t.csv --rank 2 --ridge 100", &text, "--scale");
}

#[test]
fn predictions_keep_to_a_range_on_request() {
    let text = table("a,b,c", 9, |row| ["1,2,1", "2,4,2", "4,,4"][row % 3].into());
    assert_warned("complete t.csv --rank 1", &text, "--lower 1 --upper 4");
    let (csv, said) = solve("complete t.csv --rank 1 --lower 1 --upper 4", &text);
    assert_eq!((numbers(&csv)[2][1], said.as_str()), (4.0, ""));
}

#[test]
fn short_or_unlike_histories_are_pointed_out() {
    let mut rng = Rng::with_seed(2);
    let mut prices = |days: usize, trades: fn(usize, usize) -> bool| {
        table("Date,A,B,C,D", days, |day| {
            let mut price = |asset| if trades(day, asset) { format!(",{:.2}", 50.0 + rng.f64()) } else { ",".into() };
            format!("2023-05-{:02}{}", day + 1, (0..4).map(&mut price).collect::<String>())
        })
    };
    let command = "portfolio --assets 2 --prices t.csv";
    assert_warned(command, &prices(4, |_, _| true), "4 assets have only 3 periods");
    assert_warned(command, &prices(30, |day, asset| asset == 3 || day % 7 < 5), "calendars");
    assert_warned(command, &prices(30, |day, _| day % 7 < 5), "");
    let alternate = Folder::with(&[("t.csv", &prices(30, |day, asset| day % 2 == asset % 2))]);
    assert!(alternate.run(2, command).1.contains("alternate rows"));
}
