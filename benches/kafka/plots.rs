//! The plots of `docs/performance.md`.

use anyhow::Result;
use plotters::prelude::*;

const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(120, 120, 120)];

/// Writes `docs/plots/NAME.svg`.
pub fn log_log(name: &str, x_label: &str, y_label: &str, lines: &[(String, Vec<(f64, f64)>)]) -> Result<()> {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/plots");
    std::fs::create_dir_all(&folder)?;
    let path = folder.join(format!("{name}.svg"));
    let area = SVGBackend::new(&path, (640, 360)).into_drawing_area();
    area.fill(&WHITE)?;
    let range = |value: fn(&(f64, f64)) -> f64| {
        let values = || lines.iter().flat_map(|(_, points)| points.iter().map(value));
        (values().fold(f64::INFINITY, f64::min) * 0.8..values().fold(0.0, f64::max) * 1.25).log_scale()
    };
    let mut builder = ChartBuilder::on(&area);
    builder.margin(16).x_label_area_size(44).y_label_area_size(56);
    let mut chart = builder.build_cartesian_2d(range(|point| point.0), range(|point| point.1))?;
    let plain = |value: &f64| format!("{}", *value as f32);
    let mut mesh = chart.configure_mesh();
    mesh.x_desc(x_label).y_desc(y_label).label_style(("sans-serif", 15)).light_line_style(WHITE.mix(0.0));
    mesh.x_label_formatter(&plain).y_label_formatter(&plain).draw()?;
    for ((label, points), colour) in lines.iter().zip(COLOURS) {
        let style = colour.filled().stroke_width(2);
        let drawn = chart.draw_series(LineSeries::new(points.iter().copied(), style).point_size(3))?;
        drawn.label(label).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
    }
    let mut legend = chart.configure_series_labels();
    legend.position(SeriesLabelPosition::UpperLeft).label_font(("sans-serif", 15)).background_style(WHITE).draw()?;
    Ok(area.present()?)
}
