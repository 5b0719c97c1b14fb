// A community's places on a street map that is drawn from the daemon's own roads.

import { get } from "./api.js";
import { button, h, paced, write } from "./dom.js";
import { clipped, count, some } from "./words.js";

/** @typedef {import("leaflet").CircleMarker} Marker */
/** @typedef {{id: string, lat: number, lon: number, keywords: string[], visits: number, visitors: number}} Place */

const MOST_LABELS = 12;
/** More places than this get smaller dots and fewer names. */
const CROWD = 60;
const DARK = matchMedia("(prefers-color-scheme: dark)");

export class StreetMap {
  canvas = h("div", { class: "map", role: "application", "aria-label": "Map. Arrows move it; plus and minus zoom." });
  note = h("p", { class: "note" });
  recentre = button("Fit", () => this.fit(), { class: "fit", hidden: true });
  element = h("div", { class: "canvas" }, this.canvas, this.note, this.recentre);
  // Leaflet's zoom animation leaves a timer that fails if the map is removed meanwhile.
  map = L.map(this.canvas, {
    attributionControl: false,
    scrollWheelZoom: false,
    trackResize: false,
    zoomAnimation: false,
    zoomSnap: 0.25,
    minZoom: 1,
    maxZoom: 19,
  });
  roads = L.polyline([], { renderer: L.canvas({ pane: "tilePane", padding: 0.3 }), interactive: false });
  labels = L.layerGroup().addTo(this.map);
  /** @type {Map<string, {marker: Marker, place: Place}>} */
  shown = new Map();
  /** @type {import("leaflet").LatLngBounds | null} The box whose roads are all drawn. */
  covered = null;
  hasView = false;
  closed = new AbortController();
  resizes = new ResizeObserver(() => this.resize());

  /** @param {(place: string | null) => void} point Told which place the pointer is on. */
  constructor(point) {
    this.point = point;
    this.roads.addTo(this.map);
    L.control.scale({ imperial: false }).addTo(this.map);
    const loadRoads = paced(200, () => this.loadRoads());
    this.map.on("moveend", () => {
      this.recentre.hidden = false;
      this.paint();
      this.label();
      loadRoads();
    });
    // The wheel scrolls the page, until the map is clicked.
    this.canvas.addEventListener("focus", () => this.map.scrollWheelZoom.enable());
    this.canvas.addEventListener("blur", () => this.map.scrollWheelZoom.disable());
    DARK.addEventListener("change", () => this.paint(), { signal: this.closed.signal });
    this.resizes.observe(this.canvas);
  }

  close() {
    this.closed.abort();
    this.resizes.disconnect();
    this.map.off("moveend");
    // Leaflet loses track of some frames that it has asked for, and they fail once its canvas is gone. They come first.
    requestAnimationFrame(() => {
      this.roads.remove();
      this.map.remove();
    });
  }

  resize() {
    const wasFitted = this.recentre.hidden;
    this.map.invalidateSize({ animate: false });
    if (wasFitted) this.fit();
  }

  paint() {
    const weight = this.hasView ? Math.min(4, Math.max(0.6, 1.5 ** (this.map.getZoom() - 13.5))) : 1;
    this.roads.setStyle({ color: getComputedStyle(this.canvas).getPropertyValue("--road"), weight });
  }

  async loadRoads() {
    if (this.closed.signal.aborted || this.covered?.contains(this.map.getBounds())) return;
    const box = this.map.getBounds().pad(0.3);
    const within = (/** @type {number} */ most, /** @type {number} */ it) => Math.max(-most, Math.min(most, it));
    const [south, north] = [within(90, box.getSouth()), within(90, box.getNorth())];
    const [west, east] = [within(180, box.getWest()), within(180, box.getEast())];
    /** @type {{segments: [number, number, number, number][], truncated: boolean} | null} */
    const roads = await get("v1/roads", { south, west, north, east }).catch(() => null);
    if (!roads || this.closed.signal.aborted) return;
    this.covered = roads.truncated ? null : box;
    const segments = roads.truncated ? [] : roads.segments;
    this.roads.setLatLngs(segments.map(([a, b, c, d]) => [L.latLng(a, b), L.latLng(c, d)]));
    write(this.note, roads.truncated ? "Zoom in to see the streets" : segments.length ? "" : "No roads are known here");
  }

  /** @param {Place[]} places */
  draw(places) {
    const before = this.shown;
    const most = Math.max(1, ...places.map((place) => place.visits));
    const [least, range] = places.length > CROWD ? [3, 7] : places.length > MOST_LABELS ? [3.5, 6] : [5, 7];
    this.shown = new Map();
    for (const place of places) {
      const marker = before.get(place.id)?.marker ?? this.add(place);
      marker.setLatLng([place.lat, place.lon]).setRadius(least + range * Math.sqrt(place.visits / most));
      this.shown.set(place.id, { marker, place });
    }
    for (const [id, { marker }] of before) if (!this.shown.has(id)) marker.remove();
    const isLost = !this.hasView || places.some((place) => !this.map.getBounds().contains([place.lat, place.lon]));
    const isNew = !places.some((place) => before.has(place.id));
    if (isNew || (isLost && this.recentre.hidden)) this.fit();
    else this.label();
  }

  /** @param {Place} place */
  add({ id, lat, lon }) {
    const marker = L.circleMarker([lat, lon], { className: "place" });
    // Leaflet takes a string for markup, so it is only ever given elements.
    marker.bindTooltip(() => describe(this.shown.get(id)?.place), { direction: "top", offset: [0, -8], opacity: 1 });
    marker.on({ mouseover: () => this.point(id), mouseout: () => this.point(null) });
    // The table of places serves the keyboard, without a stop for each dot.
    return marker.on("add", () => marker.getElement()?.setAttribute("tabindex", "-1")).addTo(this.map);
  }

  fit() {
    if (!this.shown.size || !this.canvas.clientWidth) return;
    const bounds = L.latLngBounds([...this.shown.values()].map(({ marker }) => marker.getLatLng()));
    this.hasView = true;
    this.map.invalidateSize({ animate: false }).fitBounds(bounds, { padding: [44, 44], maxZoom: 15, animate: false });
    this.recentre.hidden = true;
  }

  /** Names the busiest places, where a name covers no other name or named place. */
  label() {
    this.labels.clearLayers();
    if (!this.hasView) return;
    const busiest = [...this.shown.values()].sort((a, b) => b.place.visits - a.place.visits);
    const named = busiest.filter(({ marker }) => this.map.getBounds().contains(marker.getLatLng()));
    named.splice(named.length > CROWD ? MOST_LABELS / 3 : MOST_LABELS);
    const dots = named.map(({ marker }) => {
      const [at, radius] = [this.map.latLngToContainerPoint(marker.getLatLng()), marker.getRadius()];
      return L.bounds(at.subtract([radius, radius]), at.add([radius, radius]));
    });
    const [taken, whole] = [[...dots], L.bounds([0, 0], this.map.getSize())];
    named.forEach(({ marker, place }, index) => {
      const text = clipped(place.id, 24);
      const [at, gap, width] = [dots[index]?.getCenter() ?? L.point(0, 0), marker.getRadius() + 4, text.length * 7];
      for (const left of [gap, -gap - width]) {
        const box = L.bounds(at.add([left, -8]), at.add([left + width, 8]));
        if (!whole.contains(box) || taken.some((other) => other.overlaps(box))) continue;
        taken.push(box);
        const [html, className] = [h("span", {}, text), left < 0 ? "label left" : "label"];
        const icon = L.divIcon({ html, className, iconSize: [width, 16], iconAnchor: [-left, 8] });
        this.labels.addLayer(L.marker(marker.getLatLng(), { icon, interactive: false, keyboard: false }));
        break;
      }
    });
  }

  /** @param {Set<string> | null} ids The places to pick out, or null for none. */
  highlight(ids) {
    for (const [id, { marker }] of this.shown) marker.getElement()?.classList.toggle("dim", ids?.has(id) === false);
  }
}

/** @param {Place | undefined} place */
function describe(place) {
  const visits = place?.visits ? `${count(place.visits, "visit")} by ${count(place.visitors, "member")}` : "";
  return h("div", {}, h("b", {}, place?.id), h("div", {}, some(place?.keywords ?? [], 5)), h("div", {}, visits));
}
