//! Charts, as SVG made on the server.

use maud::{Markup, html};

use super::labels;

const WIDTH: f64 = 480.0;
const HEIGHT: f64 = 180.0;
/// The plot's edges; the labels stand outside them.
const LEFT: f64 = 52.0;
const RIGHT: f64 = WIDTH - 12.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 26.0;

pub struct Chart<'a> {
    pub name: &'a str,
    /// A label, and a value unless it is unknown.
    pub points: Vec<(String, Option<f64>)>,
    pub is_percent: bool,
}

impl Chart<'_> {
    pub fn line(&self) -> Markup {
        let known: Vec<_> = self.known().collect();
        let line = Vec::from_iter(known.iter().map(|(x, y, _)| format!("{x:.1},{y:.1}"))).join(" ");
        self.frame(html! {
            @if let Some((first, last)) = known.first().zip(known.last()) {
                polygon.area points=(format!("{:.1},{BOTTOM} {line} {:.1},{BOTTOM}", first.0, last.0)) {}
            }
            polyline.line points=(line) {}
            @for (x, y, tip) in known { circle.dot cx=(format!("{x:.1}")) cy=(format!("{y:.1}")) r="3" { title { (tip) } } }
        })
    }

    pub fn bars(&self) -> Markup {
        let width = 0.7 * (RIGHT - LEFT) / self.points.len().max(1) as f64;
        self.frame(html! { @for (x, y, tip) in self.known() {
            rect.bar x=(format!("{:.1}", x - width / 2.0)) y=(format!("{y:.1}")) width=(format!("{width:.1}"))
                height=(format!("{:.1}", BOTTOM - y)) rx="2" { title { (tip) } }
        } })
    }

    fn frame(&self, marks: Markup) -> Markup {
        let top = self.top();
        let last = self.points.len().saturating_sub(1);
        let spoken = Vec::from_iter(self.known().map(|it| it.2)).join("; ");
        let labelled = [(0, "start"), (last / 2, "middle"), (last, "end")];
        html! {
            svg.chart viewBox=(format!("0 0 {WIDTH} {HEIGHT}")) role="img" aria-label={ (self.name) ". " (spoken) } {
                @for value in [0.0, top / 2.0, top] {
                    @let y = self.y(value);
                    line.grid x1=(LEFT) x2=(RIGHT) y1=(y) y2=(y) {}
                    text x=(LEFT - 8.0) y=(y + 4.0) text-anchor="end" { (self.figure(value)) }
                }
                @for (position, anchor) in labelled { @if let Some((label, _)) = self.points.get(position) {
                    text x=(format!("{:.1}", self.x(position))) y=(HEIGHT - 6.0) text-anchor=(anchor) { (label) }
                } }
                (marks)
            }
        }
    }

    fn known(&self) -> impl Iterator<Item = (f64, f64, String)> {
        self.points.iter().enumerate().filter_map(|(position, (label, value))| {
            Some((
                self.x(position),
                self.y((*value)?),
                format!("{label}: {}", self.figure((*value)?)),
            ))
        })
    }

    /// A round number above every value, whose half is whole.
    fn top(&self) -> f64 {
        let most = self.points.iter().filter_map(|it| it.1).fold(1.0, f64::max);
        let step = 2.0 * 10_f64.powf((most / 2.0).log10().floor().max(0.0));
        if self.is_percent { 100.0 } else { (most / step).ceil() * step }
    }

    fn x(&self, position: usize) -> f64 {
        LEFT + (RIGHT - LEFT) * (position as f64 + 0.5) / self.points.len() as f64
    }

    fn y(&self, value: f64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * value / self.top()
    }

    fn figure(&self, value: f64) -> String {
        match value {
            _ if self.is_percent => format!("{value}%"),
            1e6.. => format!("{:.1}M", value / 1e6),
            _ => labels::number(value as usize),
        }
    }
}

/// A share of 100, as a bar and a figure.
pub fn share(percent: f64) -> Markup {
    html! { span.share { progress max="100" value=(percent) aria-hidden="true" {} (format!("{percent:.1}%")) } }
}
