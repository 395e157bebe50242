//! SVG elements, in pixels from the top left corner.

use crate::text::printable;

/// The colours of what was given and of what was found. They differ in lightness as well as in hue.
pub(super) const INPUT: &str = "#8fa6bf";
pub(super) const RESULT: &str = "#c8401e";

const INK: &str = "#222b35";

/// The size of ordinary text.
pub(super) const FONT: f64 = 12.0;

/// A generous mean width of a character of ordinary text.
pub(super) const CHARACTER: f64 = 7.0;

pub(super) type Point = (f64, f64);

#[derive(Clone, Copy)]
pub(super) struct Area {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Area {
    pub(super) fn right(&self) -> f64 {
        self.left + self.width
    }

    pub(super) fn bottom(&self) -> f64 {
        self.top + self.height
    }

    pub(super) fn centre(&self) -> Point {
        (self.left + self.width / 2.0, self.top + self.height / 2.0)
    }
}

/// Which part of a text lies at its position.
#[derive(Clone, Copy)]
pub(super) enum Anchor {
    Start,
    Middle,
    End,
    /// The middle, with the text running upwards.
    Upright,
}

/// How a series is drawn.
#[derive(Clone, Copy)]
pub(super) enum Mark {
    Line,
    Dot,
    Patch,
}

pub(super) struct Canvas {
    svg: String,
}

impl Canvas {
    /// A white page with a title.
    pub(super) fn new(width: f64, height: f64, title: &str) -> Self {
        let title = escape(&shorten(title, (width / 9.0) as usize));
        let svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" \
             width=\"{width:.0}\" height=\"{height:.0}\" viewBox=\"0 0 {width:.0} {height:.0}\" \
             font-family=\"Helvetica, Arial, sans-serif\" font-size=\"{FONT}\" fill=\"{INK}\">\n\
             <title>{title}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n\
             <text x=\"20\" y=\"30\" font-size=\"16\" font-weight=\"bold\">{title}</text>\n"
        );
        Self { svg }
    }

    pub(super) fn finish(self) -> String {
        self.svg + "</svg>\n"
    }

    /// Adds markup, which must hold no text from the user.
    pub(super) fn element(&mut self, markup: &str) {
        self.svg.push_str(markup);
        self.svg.push('\n');
    }

    /// Text that is centred vertically on `y`.
    pub(super) fn text(&mut self, (x, y): Point, anchor: Anchor, text: &str) {
        let (anchor, turn) = match anchor {
            Anchor::Start => ("start", String::new()),
            Anchor::Middle => ("middle", String::new()),
            Anchor::End => ("end", String::new()),
            Anchor::Upright => ("middle", format!(" transform=\"rotate(-90 {x:.1} {y:.1})\"")),
        };
        let (baseline, text) = (y + 0.35 * FONT, escape(&shorten(text, 80)));
        self.element(&format!("<text x=\"{x:.1}\" y=\"{baseline:.1}\" text-anchor=\"{anchor}\"{turn}>{text}</text>"));
    }

    pub(super) fn rectangle(&mut self, Area { left, top, width, height }: Area, fill: &str) {
        self.element(&format!(
            "<rect x=\"{left:.1}\" y=\"{top:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" fill=\"{fill}\"/>"
        ));
    }

    /// Draws each run of points as a line of its own.
    pub(super) fn lines<Run: IntoIterator<Item = Point>>(
        &mut self,
        runs: impl IntoIterator<Item = Run>,
        colour: &str,
        width: f64,
    ) {
        let mut path = String::new();
        for run in runs {
            for (index, (x, y)) in run.into_iter().enumerate() {
                path.push_str(&format!("{}{x:.1} {y:.1}", if index == 0 { 'M' } else { 'L' }));
            }
        }
        if !path.is_empty() {
            self.element(&format!(
                "<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\" \
                 stroke-linecap=\"round\" stroke-linejoin=\"round\"/>"
            ));
        }
    }

    pub(super) fn dots(&mut self, points: impl IntoIterator<Item = Point>, colour: &str, diameter: f64) {
        // A short line with round ends takes a fraction of the bytes of a circle.
        self.lines(points.into_iter().map(|(x, y)| [(x, y), (x + 0.1, y)]), colour, diameter);
    }

    /// A row of keys that ends at the top right corner of `area`.
    pub(super) fn legend(&mut self, area: Area, entries: &[(Mark, &str, &str)]) {
        let (mut x, y) = (area.right(), area.top - 14.0);
        for &(mark, colour, name) in entries.iter().rev() {
            x -= 0.85 * CHARACTER * name.chars().count() as f64 + 4.0;
            self.text((x, y), Anchor::Start, name);
            match mark {
                Mark::Line => self.lines([[(x - 22.0, y), (x - 6.0, y)]], colour, 2.0),
                Mark::Dot => self.dots([(x - 10.0, y)], colour, 7.0),
                Mark::Patch => self.rectangle(Area { left: x - 17.0, top: y - 6.0, width: 12.0, height: 12.0 }, colour),
            }
            x -= 34.0;
        }
    }
}

/// At most `limit` characters, with an ellipsis where some are lost.
pub(super) fn shorten(text: &str, limit: usize) -> String {
    if text.chars().nth(limit).is_none() {
        return text.to_owned();
    }
    text.chars().take(limit.saturating_sub(1)).chain(['…']).collect()
}

fn escape(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
