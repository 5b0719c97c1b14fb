//! Great-circle distance.

use crate::engine::model::Position;

/// The mean radius of the Earth.
pub const EARTH_RADIUS_M: f64 = 6_371_008.8;

/// A point on the unit sphere.
#[derive(Clone, Copy, Default)]
pub struct Point([f64; 3]);

impl Point {
    pub fn at(position: Position) -> Self {
        let (sin_lat, cos_lat) = position.lat.to_radians().sin_cos();
        let (sin_lon, cos_lon) = position.lon.to_radians().sin_cos();
        Self([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])
    }

    /// The distance in millimetres, rounded down.
    pub fn millimetres_to(self, other: Self) -> u64 {
        let squared: f64 = self.0.iter().zip(other.0).map(|(a, b)| (a - b) * (a - b)).sum();
        let half_chord = (squared.sqrt() / 2.0).min(1.0);
        // Within 120 km the series is exact to well under a micrometre, and much quicker.
        let square = half_chord * half_chord;
        let half_angle = if half_chord < 0.01 {
            half_chord * (1.0 + square * (1.0 / 6.0 + square * 0.075))
        } else {
            half_chord.asin()
        };
        (2_000.0 * EARTH_RADIUS_M * half_angle) as u64
    }
}

/// The great-circle distance between two positions, in metres.
pub fn great_circle_m(from: Position, to: Position) -> f64 {
    Point::at(from).millimetres_to(Point::at(to)) as f64 / 1_000.0
}
