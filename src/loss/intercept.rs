//! The intercept that suits some predictions best.

/// The most steps. Halving a bracket needs fewer, and so does a loss whose infimum lies at infinity to come near it.
const STEPS: usize = 200;

/// The minimiser of a convex function of one number, from `start`. `derivatives` gives its slope, the sum of the sizes of
/// that slope's parts, and its second derivative.
pub(super) fn minimiser(start: f64, derivatives: impl Fn(f64) -> [f64; 3]) -> f64 {
    let (mut at, mut bracket, mut reach) = (start, [f64::NEG_INFINITY, f64::INFINITY], 1.0 + start.abs());
    for _ in 0..STEPS {
        let [slope, parts, bend] = derivatives(at);
        if slope.is_nan() || slope.abs() <= f64::EPSILON * parts {
            break;
        }
        bracket[usize::from(slope > 0.0)] = at;
        let (newton, middle) = (at - (slope / bend).clamp(-reach, reach), 0.5 * (bracket[0] + bracket[1]));
        // The error of a Newton step is about the square of its length.
        if (slope * slope / parts).abs() <= f64::EPSILON * parts
            && newton >= bracket[0]
            && newton <= bracket[1]
            && bend > 0.0
        {
            return newton;
        }
        let next = if newton > bracket[0] && newton < bracket[1] { newton } else { middle };
        if next == at || !next.is_finite() {
            break;
        }
        (at, reach) = (next, 2.0 * reach);
    }
    at
}
