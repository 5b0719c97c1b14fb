//! Divides sites into parts of near neighbours.

use super::{Distances, SiteIx};

/// Halves the sites along their longer side until there are `wanted` parts of about equal size, and calls `each` with
/// every part and the site in its middle. Parts that come one after another lie near each other.
pub fn divide(distances: &Distances, sites: &mut [SiteIx], wanted: usize, each: &mut impl FnMut(&[SiteIx], SiteIx)) {
    let Some(&first) = sites.first() else { return };
    let position = |site: SiteIx| distances.sites[site as usize].position;
    let x_scale = position(first).lat.to_radians().cos();
    let along = |site, axis: usize| [position(site).lon * x_scale, position(site).lat][axis];
    let means = [0, 1].map(|axis| sites.iter().map(|&site| along(site, axis)).sum::<f64>() / sites.len() as f64);
    let off_centre = |site, axis: usize| (along(site, axis) - means[axis]).powi(2);
    if wanted == 1 || sites.len() == 1 {
        let offset = |site| off_centre(site, 0) + off_centre(site, 1);
        return each(sites, sites.iter().copied().min_by(|&a, &b| offset(a).total_cmp(&offset(b))).unwrap_or(first));
    }
    let spread = |axis| sites.iter().map(|&site| off_centre(site, axis)).sum::<f64>();
    let axis = usize::from(spread(1) > spread(0));
    let middle = sites.len() * (wanted / 2) / wanted;
    sites.select_nth_unstable_by(middle, |&a, &b| along(a, axis).total_cmp(&along(b, axis)));
    let (low, high) = sites.split_at_mut(middle);
    divide(distances, low, wanted / 2, each);
    divide(distances, high, wanted - wanted / 2, each);
}
