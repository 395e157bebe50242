//! The pictures as text: their size, their labels and their coordinates.

use ndarray::{Array1, Array2, ArrayView1, Axis, array};

use super::axis::Scale;
use super::{bars, changes, frontier, heat_maps, signal};
use crate::input::Labels;

fn every_plot(title: &str, values: &[f64], labels: Option<&Labels>) -> [String; 5] {
    let vector = ArrayView1::from(values);
    let matrix = vector.insert_axis(Axis(1));
    let points: Vec<(f64, f64)> = values.iter().map(|&value| (value, value)).collect();
    [
        signal(title, title, labels, vector, vector),
        changes(title, &[title.into()], labels, matrix, matrix, &[1], true),
        heat_maps(title, matrix, matrix, labels, labels, Some((values, values))),
        bars(title, title, labels, vector),
        frontier(title, &points, &points),
    ]
}

#[test]
fn odd_data_give_finite_coordinates() {
    let cases: [&[f64]; 9] = [
        &[],
        &[0.0],
        &[3.0; 4],
        &[f64::NAN; 2],
        &[f64::MAX, f64::MIN],
        &[f64::MAX],
        &[5e-324, 0.0],
        &[1.0, 1.0 + f64::EPSILON],
        &[f64::INFINITY, -1.0, f64::NAN],
    ];
    for values in cases {
        for svg in every_plot("title", values, None) {
            assert!(svg.starts_with("<svg") && svg.ends_with("</svg>\n"));
            let mut drawn = svg.lines().filter(|line| !line.starts_with("<image"));
            assert_eq!(drawn.find(|line| line.contains("NaN") || line.contains("inf")), None, "{values:?}");
        }
    }
}

#[test]
fn labels_stay_text() {
    let labels = Labels { heading: "<b>".to_owned(), names: vec!["<b>&\0".to_owned(); 2] };
    for svg in every_plot("<b>&\0", &[1.0, 2.0], Some(&labels)) {
        assert!(svg.contains("&lt;b&gt;&amp;") && !svg.contains("<b>") && !svg.contains('\0'));
    }
}

#[test]
fn large_inputs_give_small_files() {
    let mut rng = fastrand::Rng::with_seed(3);
    let noise: Vec<f64> = (0..100_000).map(|_| rng.f64()).collect();
    let square = Array2::from_shape_simple_fn((500, 500), || rng.f64());
    let maps = heat_maps("", square.view(), square.t(), None, None, None);
    for svg in every_plot("", &noise, None).into_iter().chain([maps]) {
        assert!(svg.len() < 500_000, "{} bytes", svg.len());
    }
}

#[test]
fn a_lone_spike_survives_in_a_long_fit() {
    let mut fitted = Array1::zeros(100_000);
    fitted[50_001] = 1.0;
    let svg = signal("", "", None, array![].view(), fitted.view());
    // The values 0 and 1 lie at these heights, inside margins of 5%.
    let line = svg.lines().rfind(|line| line.contains(super::canvas::RESULT)).unwrap();
    assert!(line.contains(" 369.5") && line.contains(" 78.5") && line.len() < 400, "{line}");
}

#[test]
fn bars_show_the_nonzeros_largest_first() {
    let labels = Labels { heading: String::new(), names: ["Oil", "Gas", "Coal"].map(str::to_owned).to_vec() };
    let svg = bars("", "weight", Some(&labels), array![0.25, 0.0, -0.75].view());
    assert!(svg.find("Coal").unwrap() < svg.find("Oil").unwrap());
    assert!(!svg.contains("Gas") && svg.contains(">-0.750<") && svg.contains("2 of 3"));
}

#[test]
fn ticks_are_round_numbers() {
    let ticks = |low, high| Scale::between(low, high).ticks.into_iter().map(|(_, text)| text).collect::<Vec<_>>();
    assert_eq!(ticks(-0.1, 0.33), ["-0.1", "0", "0.1", "0.2", "0.3"]);
    assert_eq!(ticks(0.0, 2e-9), ["0", "5e-10", "1.0e-9", "1.5e-9", "2.0e-9"]);
}
