//! Tables as the usual tools export them give the clean table's result, or a warning whose hint works.

use std::io::Read;

use crate::{Folder, assert_number, assert_rows};

const PRICES: &str = "portfolio --assets 3 --prices";
const HEADER: &str = "Date,AA,BB,CC,DD\n";
const DAYS: usize = 24;

/// A line for each day, made of its number, its date and four prices.
fn days(line: impl Fn(usize, String, [f64; 4]) -> String) -> String {
    let (mut random, mut prices) = (fastrand::Rng::with_seed(1), [50.0_f64; 4]);
    let lines = (0..DAYS).map(|day| {
        prices = prices.map(|price| (price * (98.0 + 4.0 * random.f64())).round() / 100.0);
        line(day, format!("2023-03-{:02}", day + 1), prices) + "\n"
    });
    lines.collect()
}

fn joined(values: [f64; 4]) -> String {
    values.map(|value| value.to_string()).join(",")
}

fn plain() -> String {
    days(|_, date, prices| format!("{date},{}", joined(prices)))
}

/// The prices with one more asset, EE, whose cell is made of the day and the price of AA.
fn with_asset(cell: impl Fn(usize, f64) -> String) -> String {
    "Date,AA,BB,CC,DD,EE\n".to_owned() + &days(|day, date, p| format!("{date},{},{}", joined(p), cell(day, p[0])))
}

/// The solution, and the warnings on standard error, which the report must have too.
#[track_caller]
fn solve(command: &str, text: &str, options: &str) -> (String, String) {
    let folder = Folder::with(&[("t.csv", text)]);
    let (solution, said) = folder.run(0, format!("{command} t.csv --quiet {options}").trim());
    let warnings = folder.report()["warnings"].as_array().unwrap().clone();
    assert_eq!(said, warnings.iter().map(|text| format!("warning: {}\n", text.as_str().unwrap())).collect::<String>());
    (solution, said)
}

/// Asserts a warning with these words, follows its last hint, which must leave none, and returns the solution.
#[track_caller]
fn follow(command: &str, text: &str, words: &[&str]) -> String {
    let (_, said) = solve(command, text, "");
    assert!(words.iter().all(|word| said.contains(word)), "{words:?} are not all in {said:?}");
    let hint = &said[said.find("give --").unwrap_or_else(|| panic!("no hint in {said:?}")) + "give ".len()..];
    let (solution, said) = solve(command, text, &hint.split_whitespace().take(2).collect::<Vec<_>>().join(" "));
    assert_eq!(said, "");
    solution
}

#[test]
fn layouts_of_prices_give_the_clean_result() {
    let (clean, said) = solve(PRICES, &(HEADER.to_owned() + &plain()), "");
    assert_eq!(said, "");
    let volumes = days(|day, date, p| format!("{date},{},{}", joined(p), joined(p.map(|p| 900.0 * p + day as f64))));
    let by_ticker = days(|_, date, p| p.iter().fold(date, |line, price| format!("{line},{},{price}", price + 1.0)));
    let long = days(|_, date, p| {
        ["AA", "BB", "CC", "DD"].iter().zip(p).map(|(name, p)| format!("{name},{date},{p}\n")).collect()
    });
    let forms = [
        (
            format!(
                "Price,Close,Close,Close,Close,Volume,Volume,Volume,Volume\nTicker,AA,BB,CC,DD,AA,BB,CC,DD\nDate,,,,,,,,\n{volumes}"
            ),
            "",
            "\"Volume\"",
        ),
        (
            format!(",Adj Close,,,,Close,,,\n,AA,BB,CC,DD,AA,BB,CC,DD\nDate,,,,,,,,\n{volumes}"),
            "",
            "left out \"Close\"",
        ),
        (
            format!("Ticker,AA,AA,BB,BB,CC,CC,DD,DD\nPrice,Open,Bid,Open,Bid,Open,Bid,Open,Bid\n{by_ticker}"),
            "--field bid",
            "",
        ),
        (format!("ticker,AA,BB,CC,DD\ndate,,,,\n{}", plain()), "", ""),
        (format!(",{HEADER}{}", days(|day, date, p| format!("{day},{date},{}", joined(p)))), "", ""),
        (format!("Date,Time,AA,BB,CC,DD\n{}", days(|day, _, p| format!("2023-03-01,{day}:30,{}", joined(p)))), "", ""),
        (format!("{HEADER}{}", days(|day, _, p| format!("2023-11-05T12:00-{day:02}:00,{}", joined(p)))), "", ""),
        (format!("{HEADER}{}\n Annual\n,AA,BB\n2023,1,2\n\nCopyright 2024, Us\n", plain()), "", "--skip-lines 27"),
        (format!("{HEADER}{}Source: the exchange,,,,\n", plain()), "", ""),
        (format!("{HEADER}{}Average,50,50,50,50\n", plain()), "", "\"Average"),
        (format!("{HEADER}{}", plain().replace("2023-03-09", &format!("{HEADER}2023-03-09"))), "", ""),
        (format!("ticker,date,close\n{long}"), "--long", ""),
        (with_asset(|_, _| String::new()), "", "left out column \"EE\""),
        (with_asset(|day, _| if day == 3 { "7" } else { "ND" }.into()), "--missing nd", "\"EE\""),
    ];
    for (text, options, warning) in forms {
        let (solution, said) = solve(PRICES, &text, options);
        assert!(solution == clean && said.contains(warning) && said.is_empty() == warning.is_empty(), "{text}{said}");
    }
}

#[test]
fn an_accident_in_one_asset_is_named_with_its_date() {
    let (clean, _) = solve(PRICES, &(HEADER.to_owned() + &plain()), "");
    let moving = |day: usize| 20.0 + 0.1 * (day * day % 7) as f64 + 0.01 * day as f64;
    let cases: [(String, &[&str]); 5] = [
        (with_asset(|_, _| "12.5".into()), &["never varies"]),
        (with_asset(|day, _| moving(day.min(10)).to_string()), &["13 periods", "2023-03-12"]),
        (
            with_asset(|day, _| if day < 21 { String::new() } else { moving(day).to_string() }),
            &["2 returns", "2023-03-23"],
        ),
        (with_asset(|_, price| (2.0 * price).to_string()), &["repeats column \"AA\""]),
        (with_asset(|day, _| (moving(day) * if day == 9 { 100.0 } else { 1.0 }).to_string()), &["2049", "2023-03-10"]),
    ];
    for (text, words) in cases {
        assert_eq!(follow(PRICES, &text, &[words, &["\"EE\""]].concat()), clean);
    }
    assert_eq!(follow(PRICES, &with_asset(|_, price| price.to_string()).replace("EE", "AA"), &["--exclude 5"]), clean);

    let fields = format!("Date,Open,High,Low,Close\n{}", plain());
    assert!(solve(PRICES, &fields, "").1.contains("\"High\""));
    assert_eq!(solve(PRICES, &fields, "--field Close"), ("asset,weight\nClose,1.0\n".into(), String::new()));
    let folder = Folder::with(&[("t.csv", &with_asset(|day, _| if day == 4 { 0.0 } else { moving(day) }.to_string()))]);
    let (_, said) = folder.run(2, &format!("{PRICES} t.csv"));
    assert!(said.contains("row \"2023-03-05\", column \"EE\" is 0") && said.contains("--missing 0"), "{said}");
    folder.run(0, &format!("{PRICES} t.csv --missing 0"));
}

#[test]
fn a_code_for_a_missing_value_is_noticed_by_every_command() {
    let table = |gap: &str| {
        let line = |day, _, p: [f64; 4]| {
            let [a, b, c, d] = p.map(|price| format!("{:.2}", price - 50.0));
            format!("{a},{},{c},{d}", if day % 9 == 4 { gap } else { &b })
        };
        "a,b,c,y\n".to_owned() + &days(line)
    };
    let commands = [
        "portfolio --assets 2 --returns",
        "sparse-pca --nonzeros 2 --data",
        "complete --rank 1",
        "fused --c2 1 --column b",
    ];
    for (command, code) in commands.into_iter().zip(["-99.99", "-9999", "9999", "-999"]) {
        assert_eq!(follow(command, &table(code), &[code, "\"b\""]), solve(command, &table(""), "").0);
    }
    let (command, coded) = ("sparse-nnls --response y --nonzeros 2", table("-999"));
    assert!(solve(command, &coded, "").1.contains("--missing -999"));
    let whole: String = coded.lines().filter(|line| !line.contains("-999")).map(|line| format!("{line}\n")).collect();
    let (solution, said) = solve(command, &coded, "--missing -999");
    assert!(solution == solve(command, &whole, "").0 && said.contains("3 of 24 rows"), "{said}");
}

#[test]
fn what_is_not_data_is_noticed() {
    let rows = |start: &dyn Fn(usize) -> String| days(|day, _, prices| start(day) + &joined(prices));
    let (clean, serial) = (format!("a,b,c,y\n{}", rows(&|_| String::new())), rows(&|day| format!("{},", 1001 + day)));
    for command in ["sparse-nnls --response y --nonzeros 2", "sparse-pca --nonzeros 2 --data"] {
        assert_eq!(follow(command, &format!("visit,a,b,c,y\n{serial}"), &["\"visit\""]), solve(command, &clean, "").0);
    }
    let series = days(|_, _, prices| format!("{:.3}", prices[0]));
    assert!(follow("fused --c2 1", &format!("0\n{series}"), &["line 1"]).lines().count() == DAYS + 1);

    let long = days(|day, _, prices| format!("{},{},{}", day / 5, 100 + day % 5, prices[0]));
    assert_eq!(follow("complete --rank 1", &format!("user,item,stars\n{long}"), &["\"item\""]).lines().count(), 6);
    let pivot = "17,32,260\n1,2,3\n2,4,\n3,6,9\n";
    assert!(follow("complete --rank 1", pivot, &["260"]).starts_with("17,32,260\n"));
    let (solution, said) = solve("complete --rank 1", "userId,17,32,260\n8,1,2,3\n3,2,4,\n21,3,6,9\n", "");
    assert!(solution.starts_with("userId,17,32,260\n8,") && said.is_empty(), "{solution}{said}");
}

#[test]
fn ordinary_files_get_no_warning() {
    let cases = [
        ("fused --c2 1", "0\n2\n0\n1\n7\n9\n8\n7\n".to_owned()),
        ("fused --c2 1", "0\n0.5\n1\n1.5\n2\n".to_owned()),
        ("fused --c2 1", "price\n19.99\n29.99\n99.99\n24.99\n".to_owned()),
        ("fused --c2 1", "dB\n-99\n-91\n-60\n-72\n".to_owned()),
        (
            "fused --c2 1 --column v",
            "year,month,v\n".to_owned() + &days(|day, _, p| format!("{},{},{}", 2000 + day / 12, 1 + day % 12, p[0])),
        ),
        ("complete --rank 1", "1,2,3\n2,4,\n3,6,9\n4,8,12\n5,10,15\n6,,18\n7,14,21\n8,16,24\n".to_owned()),
        (
            "sparse-nnls --response y --nonzeros 1",
            "year,x,z,y\n".to_owned() + &days(|day, _, p| format!("{},{day},{},{}", 2000 + day, p[0], p[1])),
        ),
        (PRICES, format!("Date,LOW,OPEN,CC,DD\n{}", plain())),
        ("portfolio --assets 2 --cov", "1,0\n0,1\n".to_owned()),
        ("correlation", "1,0.9,1.2\n0.9,1,-0.8\n1.2,-0.8,1\n".to_owned()),
    ];
    for (command, text) in cases {
        assert_eq!(solve(command, &text, "").1, "", "{text}");
    }
}

#[test]
fn the_wrong_kind_of_matrix_is_named() {
    let said = |command: &str, text: &str| solve(command, text, "").1;
    assert!(said("correlation", "4,5.4\n5.4,9\n").contains("--covariance"));
    assert!(["100,90\n90,100\n", "1,90\n90,1\n"].iter().all(|text| said("correlation", text).contains("100")));
    assert!(said("portfolio --assets 2 --cov", "1,0.5\n0.5,1\n").contains("correlation matrix"));
    assert!(said("portfolio --assets 2 --cov", "a,b,c\n2,2,0\n2,2,0\n0,0,3\n").contains("\"b\" repeats column \"a\""));

    let numbers = |csv: String| -> Vec<f64> { csv.split([',', '\n']).filter_map(|cell| cell.parse().ok()).collect() };
    let triangles = [
        solve("correlation", "var,a,b\nb,0.5,\nc,0.3,0.4\n", "").0,
        solve("correlation", ",b,c\na,0.5,0.3\nb,0.4\n", "").0,
        solve("correlation", ",a,b,c\na\nb,0.5\nc,0.3,0.4\n", "").0,
        solve("correlation", "a,b,c\n0.5\n0.3,0.4\n", "").0,
        solve("correlation", "0.5\n0.3,0.4\n", "--diagonal no").0,
        solve("correlation", "a,b,0.5\nc,a,0.3\nb,c,0.4\n", "--long").0,
    ];
    for found in triangles.map(numbers) {
        let expected = [1.0, 0.5, 0.3, 0.5, 1.0, 0.4, 0.3, 0.4, 1.0];
        assert!(found.len() == 9 && found.iter().zip(expected).all(|(x, y)| (x - y).abs() < 1e-6), "{found:?}");
    }
    assert!(said("correlation", "0.5\n0.3,0.4\n").contains("--diagonal no"));
}

#[test]
fn the_hints_of_a_portfolio_work() {
    let files = [
        ("q.csv", "1,0,0\n0,2,0\n0,0,4\n"),
        ("r.csv", "mean,sd\n0.1,1\n0.2,1.4\n0.3,2\n"),
        ("bad.csv", "1,-2\n-2,1\n"),
    ];
    let (folder, arguments) = (Folder::with(&files), "portfolio --cov q.csv --mean r.csv --assets 3");
    assert!(folder.run(2, arguments).1.contains("--mean-column"));
    let said = |target| folder.run(0, &format!("{arguments} --mean-column mean --target {target}")).1;
    assert!(said(0.11).contains("without --target, the return is 0.157") && !said(0.2).contains("warning"));
    let (csv, _) = folder.run(0, &format!("{arguments} --mean-column 1 --exclude 2 --target 0.25"));
    assert_rows(&csv, "asset,weight", &[("1", 0.25), ("3", 0.75)]);
    assert!(
        folder.run(2, "portfolio --cov q.csv --assets 3 --exclude oil").1.contains("no input has a column \"oil\"")
    );

    assert!(folder.run(2, "portfolio --cov bad.csv --assets 2").1.contains("--repair"));
    folder.run(0, "portfolio --cov bad.csv --assets 2 --repair");
    assert_number(&folder.report()["repair"], 0.1_f64.sqrt());
    assert_number(&folder.report()["objective"], 0.0);
}

#[test]
fn an_output_has_the_format_of_its_name() {
    let (folder, arguments) = (Folder::with(&[("q.csv", "a,b\n2,0\n0,2\n")]), "portfolio --cov q.csv --assets 2");
    let (csv, _) = folder.run(0, arguments);
    folder.run(0, &format!("{arguments} -o w.TSV.gz"));
    let mut text = String::new();
    flate2::read::GzDecoder::new(&folder.bytes("w.TSV.gz")[..]).read_to_string(&mut text).unwrap();
    assert_eq!(text, csv.replace(',', "\t"));
    for option in ["-o w.xlsx", "-o w.json", "-o w.mtx.gz", "--plot w.png", "--log w.gz"] {
        assert!(folder.run(2, &format!("{arguments} {option}")).1.contains("end the name with"), "{option}");
    }
    assert_eq!(std::fs::read_dir(folder.0.path()).unwrap().count(), 3);
}
