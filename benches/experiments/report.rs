//! Writes tables between the markers of docs/search-index.md, and plots into docs/search-index/.

use std::fs;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result};
use plotters::prelude::*;

/// Colours that stay apart for readers who are colour-blind.
const COLOURS: [RGBColor; 6] = [
    RGBColor(110, 110, 110),
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
];
const WIDTH: u32 = 1_120;
const PANEL_HEIGHT: u32 = 300;
const LEGEND_HEIGHT: u32 = 34;
const FONT: (&str, u32) = ("sans-serif", 15);

#[derive(Clone)]
pub struct Table {
    pub heading: String,
    columns: Vec<String>,
    pub rows: Vec<(String, Vec<f64>)>,
}

pub fn thousands(number: usize) -> String {
    indicatif::HumanCount(number as u64).to_string()
}

/// To three figures, and with no point if it is whole.
fn figure(value: f64) -> String {
    if value >= 99.5 || value.fract() == 0.0 {
        return thousands(value.round() as usize);
    }
    format!("{value:.*}", (2.0 - value.log10().floor()).min(4.0) as usize)
}

impl Table {
    pub fn new<'a>(heading: &str, columns: impl IntoIterator<Item = &'a str>) -> Self {
        Self { heading: heading.into(), columns: columns.into_iter().map(String::from).collect(), rows: Vec::new() }
    }

    pub fn push(&mut self, label: String, values: Vec<f64>) {
        self.rows.push((label, values));
    }

    pub fn columns(&self, kept: Range<usize>) -> Self {
        let rows = self.rows.iter().map(|(label, values)| (label.clone(), values[kept.clone()].to_vec())).collect();
        Self { heading: self.heading.clone(), columns: self.columns[kept].to_vec(), rows }
    }

    pub fn markdown(&self) -> String {
        let rule = "---:|".repeat(self.columns.len());
        let rows = self.rows.iter().map(|(label, values)| {
            format!("| {label} | {} |\n", values.iter().copied().map(figure).collect::<Vec<_>>().join(" | "))
        });
        format!("| {} | {} |\n|---|{rule}\n{}", self.heading, self.columns.join(" | "), rows.collect::<String>())
    }
}

pub struct Report {
    docs: PathBuf,
    page: String,
}

impl Report {
    pub fn open() -> Result<Self> {
        let docs = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("docs");
        fs::create_dir_all(docs.join("search-index"))?;
        let mut report = Self { page: fs::read_to_string(docs.join("search-index.md"))?, docs };
        let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        let (model, cores) = (model.map_or(std::env::consts::ARCH, |it| it.1), std::thread::available_parallelism()?);
        report.fill("machine", &format!("Measured on {cores} cores of: {model}.\n"))?;
        Ok(report)
    }

    /// Replaces what stands between `<!-- name -->` and the next `<!-- end -->`.
    pub fn fill(&mut self, name: &str, text: &str) -> Result<()> {
        let marker = format!("<!-- {name} -->\n");
        let start = self.page.find(&marker).with_context(|| format!("the page has no {marker}"))? + marker.len();
        let length = self.page[start..].find("<!-- end -->").with_context(|| format!("{marker} has no end"))?;
        self.page.replace_range(start..start + length, &format!("\n{text}\n"));
        println!("{name}\n\n{text}");
        Ok(())
    }

    /// Draws each table as a panel with a line for each column, on a logarithmic scale.
    pub fn plot(&self, name: &str, panels: &[(&str, Table)], unit: &str, across: usize) -> Result<()> {
        let (path, down) = (self.docs.join(format!("search-index/{name}.svg")), panels.len().div_ceil(across));
        let page = SVGBackend::new(&path, (WIDTH, LEGEND_HEIGHT + PANEL_HEIGHT * down as u32)).into_drawing_area();
        page.fill(&WHITE)?;
        let (legend, rest) = page.split_vertically(LEGEND_HEIGHT);
        for ((column, colour), slot) in panels[0].1.columns.iter().zip(COLOURS).zip(0..) {
            legend.draw(&Rectangle::new([(20 + 182 * slot, 12), (32 + 182 * slot, 24)], colour.filled()))?;
            legend.draw(&Text::new(column.as_str(), (38 + 182 * slot, 12), FONT))?;
        }
        let values = panels.iter().flat_map(|(_, table)| &table.rows).flat_map(|(_, values)| values.iter().copied());
        let (low, high) =
            values.filter(|&it| it > 0.0).fold((f64::MAX, 0.0), |(low, high), it| (it.min(low), it.max(high)));
        let [low, high] = [low.log10().floor(), high.log10().ceil()];
        for ((title, table), area) in panels.iter().zip(rest.split_evenly((down, across))) {
            let mut chart = ChartBuilder::on(&area)
                .caption(title, FONT)
                .margin(8)
                .margin_right(28)
                .x_label_area_size(42)
                .y_label_area_size(60)
                .build_cartesian_2d(0..table.rows.len() - 1, (10_f64.powf(low)..10_f64.powf(high)).log_scale())?;
            chart
                .configure_mesh()
                .max_light_lines(1)
                .light_line_style(TRANSPARENT)
                .x_labels(table.rows.len())
                .x_label_formatter(&|&row| table.rows[row].0.replace(",000", "k"))
                .y_label_formatter(&|&value| format!("{value:.*}", (-value.log10().round()).max(0.0) as usize))
                .x_desc(&table.heading)
                .y_desc(unit)
                .axis_desc_style(FONT)
                .draw()?;
            for (column, colour) in (0..table.columns.len()).zip(COLOURS) {
                let points = table.rows.iter().map(|(_, values)| values[column]).enumerate().filter(|it| it.1 > 0.0);
                chart.draw_series(LineSeries::new(points, colour.filled().stroke_width(2)).point_size(3))?;
            }
        }
        Ok(page.present()?)
    }

    pub fn save(self) -> Result<()> {
        Ok(fs::write(self.docs.join("search-index.md"), self.page)?)
    }
}
