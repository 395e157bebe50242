//! The noise in a signal with few jumps, from the differences of its neighbouring samples.

/// The median magnitude of the difference of two standard Gaussian numbers.
const MEDIAN_DIFFERENCE: f64 = 0.9539;

/// The standard deviation of the noise along `lines` of samples. It is zero for exact steps.
///
/// Jumps hardly move the median difference. Where that is zero, the data are exact or coarsely rounded. Noise then shows as
/// a sample that leaves its neighbours' level and comes straight back, which a step does not do.
pub(super) fn noise_level<L: Iterator<Item = f64>>(lines: impl Iterator<Item = L>) -> f64 {
    let (mut sizes, mut returns) = (Vec::new(), 0_usize);
    for mut line in lines {
        let Some(first) = line.next() else { continue };
        line.fold((first, 0.0), |(last, rise): (f64, f64), sample| {
            sizes.push((sample - last).abs());
            returns += usize::from(rise * (sample - last) < 0.0);
            (sample, sample - last)
        });
    }
    let (count, median) = (sizes.len() as f64, quantile(&mut sizes, 2));
    if median > 0.0 || returns == 0 {
        return median / MEDIAN_DIFFERENCE;
    }
    // The smaller differences are the unit of rounding.
    sizes.retain(|size| *size > 0.0);
    quantile(&mut sizes, 4) * (returns as f64 / count).sqrt()
}

/// The value that one in `parts` lies below; zero for none.
fn quantile(values: &mut [f64], parts: usize) -> f64 {
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(values.len() / parts, f64::total_cmp).1 }
}
