//! The README's opening example: a loss of one's own and two nonconvex penalties. It prints the README's picture.

use sdcam::argmin::core::{CostFunction, Executor, Gradient, State};
use sdcam::{Composite, Error, Sdcam, operator::Difference, prox::L0};

/// Cauchy's loss, which takes little notice of a wild sample.
struct Robust(Vec<f64>);

impl CostFunction for Robust {
    type Param = Vec<f64>;
    type Output = f64;
    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(x.iter().zip(&self.0).map(|(x, b)| (0.1 + (x - b).powi(2)).ln()).sum())
    }
}

impl Gradient for Robust {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;
    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(x.iter().zip(&self.0).map(|(x, b)| 2.0 * (x - b) / (0.1 + (x - b).powi(2))).collect())
    }
}

fn main() -> Result<(), Error> {
    let truth = |i: usize| [0.0, 2.0, 0.0, 0.0, -1.5, 0.0, 1.0, 0.0][i / 50];
    let data: Vec<f64> = (0..400).map(|i| truth(i) + 0.1 * ((i * i) as f64).tan()).collect();
    let problem =
        Composite::new(Robust(data.clone())).with_prox(L0::new(0.2)?).with_term(L0::new(10.0)?, Difference::new(400));
    let result = Executor::new(problem, Sdcam::new()).configure(|state| state.param(vec![0.0; 400])).run()?;
    let x = result.state.get_best_param().expect("a run has an answer");

    eprintln!("{}", result.state.report());
    assert!((0..400).all(|i| (x[i] - truth(i)).abs() < 0.1), "{x:?}");
    draw(&data, x);
    Ok(())
}

/// Prints the data as dots and the answer as a line. Samples beyond the frame lie on its edge.
fn draw(data: &[f64], answer: &[f64]) {
    let place = |(i, value): (usize, &f64)| format!("{} {:.0}", 10 + 2 * i, 150.0 - 36.0 * value.clamp(-4.0, 4.0));
    let dots: String = data.iter().enumerate().map(|sample| format!("M{}h0", place(sample))).collect();
    let line: Vec<String> = answer.iter().enumerate().map(place).collect();
    println!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="820" height="300" viewBox="0 0 820 300">"#);
    println!(r#"<rect width="100%" height="100%" fill="white"/>"#);
    println!(r#"<path d="{dots}" stroke="lightslategray" stroke-width="4" stroke-linecap="round"/>"#);
    println!(r#"<path d="M{}" fill="none" stroke="crimson" stroke-width="2"/>"#, line.join("L"));
    println!("</svg>");
}
