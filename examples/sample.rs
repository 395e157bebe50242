//! Prints `examples/steps.csv`, the README's sample: six pulses in noise.

mod support;

fn main() {
    println!("reading");
    support::paper_signal(1000, 4).0.iter().for_each(|sample| println!("{sample:.4}"));
}
