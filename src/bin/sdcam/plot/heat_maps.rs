//! Two matrices side by side on one colour scale, and their spectra.

use base64::Engine;
use ndarray::{Array2, ArrayView2};

use super::axis::{Chart, RULE, Scale, range};
use super::canvas::{Anchor, Area, CHARACTER, Canvas, FONT, INPUT, Mark, Point, RESULT, shorten};
use crate::input::Labels;

/// The longer side of a panel, in pixels.
const SIDE: usize = 360;
const TOP: f64 = 76.0;

/// The most characters of a label.
const LABEL: usize = 12;

/// The palette's index for a missing cell; the lower ones are the colour scale.
const MISSING_INDEX: u8 = 255;
const MISSING: [u8; 3] = [170, 170, 170];

/// Evenly spaced colours, for data of one sign (after viridis) and of both signs.
const SEQUENTIAL: [[u8; 3]; 5] = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const DIVERGING: [[u8; 3]; 5] = [[24, 72, 140], [112, 168, 210], [250, 250, 250], [240, 150, 110], [160, 24, 36]];

/// Draws `input` and `result`, with as many of their labels as fit.
///
/// `spectra` adds a panel with the singular values or eigenvalues of the input and of the result, in any order. Its
/// scale is logarithmic, so it leaves out values that are negative or negligible.
pub fn heat_maps(
    title: &str,
    input: ArrayView2<f64>,
    result: ArrayView2<f64>,
    rows: Option<&Labels>,
    columns: Option<&Labels>,
    spectra: Option<(&[f64], &[f64])>,
) -> String {
    // Cells are square, unless that would make a panel a sliver.
    let aspect = (result.nrows().max(1) as f64 / result.ncols().max(1) as f64).clamp(0.5, 2.0);
    let (width, height) = ((SIDE as f64 / aspect.max(1.0)).round(), (SIDE as f64 * aspect.min(1.0)).round());
    let first =
        Area { left: 30.0 + CHARACTER * if rows.is_some() { LABEL as f64 } else { 5.0 }, top: TOP, width, height };
    let second = Area { left: first.right() + 20.0, ..first };
    let key = Area { left: second.right() + 16.0, width: 14.0, ..first };
    let third = Area { left: key.right() + 140.0, width: 280.0, ..first };
    let right = if spectra.is_some() { third.right() + 24.0 } else { key.right() + 76.0 };
    let foot = if columns.is_some() { 24.0 + CHARACTER * LABEL as f64 } else { 56.0 };
    let mut canvas = Canvas::new(right, first.bottom() + foot, title);

    let images = [pixels(input, first), pixels(result, second)];
    let (low, high) = range(images.iter().flatten().copied()).unwrap_or((0.0, 1.0));
    let reach = high.max(-low);
    let (scale, colours) = if low < -0.25 * reach && high > 0.25 * reach {
        (Scale::between(-reach, reach), DIVERGING)
    } else {
        (Scale::between(low, high), SEQUENTIAL)
    };
    let palette = palette(colours);
    let shade = |value: f64| match value.is_finite() {
        true => (scale.fraction(value) * f64::from(MISSING_INDEX - 1)).round() as u8,
        false => MISSING_INDEX,
    };
    for (image, area, name) in [(&images[0], first, "Input"), (&images[1], second, "Result")] {
        draw_image(&mut canvas, area, &image.mapv(shade), &palette);
        canvas.text((area.left, area.top - 14.0), Anchor::Start, name);
        for (fraction, text) in marks(result.ncols(), columns, area.width) {
            let (x, drop) = (area.left + fraction * area.width, 0.5 * CHARACTER * text.chars().count() as f64);
            match columns {
                Some(_) => canvas.text((x, area.bottom() + 6.0 + drop), Anchor::Upright, &text),
                None => canvas.text((x, area.bottom() + 15.0), Anchor::Middle, &text),
            }
        }
    }
    for (fraction, text) in marks(result.nrows(), rows, height) {
        canvas.text((first.left - 6.0, TOP + fraction * height), Anchor::End, &text);
    }
    if images[0].iter().any(|value| !value.is_finite()) {
        let [red, green, blue] = MISSING;
        canvas.legend(first, &[(Mark::Patch, &format!("rgb({red},{green},{blue})"), "missing")]);
    }
    let ramp = Array2::from_shape_fn((MISSING_INDEX.into(), 1), |(row, _)| MISSING_INDEX - 1 - row as u8);
    draw_image(&mut canvas, key, &ramp, &palette);
    for (value, text) in &scale.ticks {
        canvas.text((key.right() + 6.0, key.bottom() - height * scale.fraction(*value)), Anchor::Start, text);
    }
    if let Some((input, result)) = spectra {
        draw_spectra(&mut canvas, third, [input, result]);
    }
    canvas.finish()
}

/// The cell under each pixel. Sampling, unlike averaging, keeps the share of missing cells and the look of noise.
fn pixels(values: ArrayView2<f64>, area: Area) -> Array2<f64> {
    let (height, width) = (area.height as usize, area.width as usize);
    let cell = |pixel: usize, pixels: usize, cells: usize| (2 * pixel + 1) * cells / (2 * pixels);
    Array2::from_shape_fn((height, width), |(y, x)| {
        values.get((cell(y, height, values.nrows()), cell(x, width, values.ncols()))).copied().unwrap_or(f64::NAN)
    })
}

/// Texts along a side of `length` pixels, each with its place from 0 to 1.
fn marks(count: usize, labels: Option<&Labels>, length: f64) -> Vec<(f64, String)> {
    let Some(labels) = labels else {
        let scale = Scale::positions(count, None);
        let step = if length < 250.0 && count >= 1000 { 2 } else { 1 };
        return scale.ticks.iter().step_by(step).map(|(value, text)| (scale.fraction(*value), text.clone())).collect();
    };
    let step = (count as f64 * (FONT + 2.0) / length).ceil().max(1.0) as usize;
    let shown = labels.names.iter().take(count).enumerate().step_by(step);
    shown.map(|(index, name)| ((index as f64 + 0.5) / count as f64, shorten(name, LABEL))).collect()
}

/// The red, green and blue of each of the 256 indices.
fn palette(colours: [[u8; 3]; 5]) -> Vec<u8> {
    let blend = |index: u8| {
        let place = 4.0 * f64::from(index) / f64::from(MISSING_INDEX - 1);
        let below = (place as usize).min(3);
        let (from, to, share) = (colours[below], colours[below + 1], place - below as f64);
        [0, 1, 2].map(|at| (f64::from(from[at]) * (1.0 - share) + f64::from(to[at]) * share).round() as u8)
    };
    (0..MISSING_INDEX).flat_map(blend).chain(MISSING).collect()
}

fn draw_image(canvas: &mut Canvas, area: Area, indices: &Array2<u8>, palette: &[u8]) {
    let Area { left, top, width, height } = area;
    // Encoding into memory fails only for an image without pixels, which leaves nothing to draw.
    if let Ok(png) = encode(indices, palette) {
        let data = base64::engine::general_purpose::STANDARD.encode(png);
        canvas.element(&format!(
            "<image x=\"{left}\" y=\"{top}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\" \
             style=\"image-rendering:pixelated\" xlink:href=\"data:image/png;base64,{data}\"/>"
        ));
    }
    let (right, bottom) = (area.right(), area.bottom());
    canvas.lines([[(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]], RULE, 0.5);
}

fn encode(indices: &Array2<u8>, palette: &[u8]) -> Result<Vec<u8>, png::EncodingError> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, indices.ncols() as u32, indices.nrows() as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(indices.as_slice().unwrap_or(&[]))?;
    writer.finish()?;
    Ok(bytes)
}

fn draw_spectra(canvas: &mut Canvas, area: Area, spectra: [&[f64]; 2]) {
    let largest = range(spectra.into_iter().flatten().copied()).map_or(0.0, |(_, high)| high.max(0.0));
    let [input, result] = spectra.map(|values| -> Vec<Point> {
        let mut kept: Vec<f64> =
            values.iter().copied().filter(|&value| value.is_finite() && value > 1e-10 * largest).collect();
        kept.sort_by(|a, b| b.total_cmp(a));
        let ranked = kept.iter().enumerate().step_by(kept.len().div_ceil(1000).max(1));
        ranked.map(|(index, value)| (index as f64 + 1.0, value.log10())).collect()
    });
    let x = Scale::positions(spectra[0].len().max(spectra[1].len()), None);
    let chart = Chart { area, x, y: Scale::decades(input.iter().chain(&result).map(|point| point.1)) };
    chart.draw(canvas, "index", "");
    canvas.text((area.left, area.top - 14.0), Anchor::Start, "Spectrum");
    // The input's dots are the larger, so that they show where the two agree.
    let size = if input.len() > 60 { 3.0 } else { 5.0 };
    canvas.dots(input.into_iter().map(|point| chart.point(point)), INPUT, 1.8 * size);
    canvas.dots(result.into_iter().map(|point| chart.point(point)), RESULT, size);
    canvas.legend(area, &[(Mark::Dot, INPUT, "input"), (Mark::Dot, RESULT, "result")]);
}
