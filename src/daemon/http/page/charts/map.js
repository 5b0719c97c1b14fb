// Some places on a map, each of which leads to its own view.

import { button, h, paced } from "../dom.js";
import { toStore } from "../links.js";
import { clipped, count, some } from "../words.js";
import { Background } from "./background.js";

/** @typedef {import("leaflet").CircleMarker} Marker */
/** @typedef {{id: string, name: string, lat: number, lon: number, keywords?: string[], visits: number, visitors?: number}} Place */

/** @typedef {Omit<Place, "lat" | "lon"> & {lat: number | null, lon: number | null}} MaybePlaced */

const MOST_LABELS = 12;
/** More places than this get smaller dots and fewer names. */
const CROWD = 60;
const DARK = matchMedia("(prefers-color-scheme: dark)");

export class StreetMap {
  canvas = h("div", { class: "map", role: "application", "aria-label": "Map. Arrows move it; plus and minus zoom." });
  recentre = button("Fit", () => this.fit(), { class: "fit", hidden: true });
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
  background = new Background(this.map);
  element = h("div", { class: "canvas" }, this.canvas, this.background.note, this.recentre);
  labels = L.layerGroup().addTo(this.map);
  /** @type {Map<string, {marker: Marker, place: Place}>} */
  shown = new Map();
  /** @type {{marker: Marker, place: Place}[]} The background's places, if they are few. */
  others = [];
  /** @type {import("leaflet").LatLng[] | null} Other places to keep in view, once they have been looked for. */
  context = null;
  hasView = false;
  closed = new AbortController();
  resizes = new ResizeObserver(() => this.resize());

  /** @param {(place: string | null) => void} point Told which place the pointer is on. */
  constructor(point = () => {}) {
    this.point = point;
    L.control.scale({ imperial: false }).addTo(this.map);
    const load = paced(200, () => this.loadBackground());
    this.map.on("moveend", () => {
      this.recentre.hidden = false;
      this.paint();
      this.label();
      load();
    });
    // The wheel scrolls the page, until the map is clicked.
    this.canvas.addEventListener("focus", () => this.map.scrollWheelZoom.enable());
    this.canvas.addEventListener("blur", () => this.map.scrollWheelZoom.disable());
    DARK.addEventListener("change", () => this.paint(), { signal: this.closed.signal });
    this.resizes.observe(this.canvas);
  }

  close() {
    this.closed.abort();
    this.background.close();
    this.resizes.disconnect();
    this.map.off("moveend");
    // Leaflet loses track of some frames that it has asked for, and they fail once its canvas is gone. They come first.
    requestAnimationFrame(() => {
      this.background.roads.remove();
      this.background.dots.remove();
      this.map.remove();
    });
  }

  resize() {
    const wasFitted = this.recentre.hidden;
    this.map.invalidateSize({ animate: false });
    if (wasFitted) this.fit();
  }

  paint() {
    if (this.hasView) this.background.paint(this.map.getZoom());
  }

  async loadBackground() {
    if (!(await this.background.load())) return;
    this.drawOthers();
    this.label();
    if (this.context) return;
    this.context = await this.background.nearest(this.bounds(), (id) => this.shown.has(id));
    if (this.context.length && this.recentre.hidden && !this.closed.signal.aborted) this.fit();
  }

  drawOthers() {
    for (const { marker } of this.others) marker.remove();
    const spots = this.background.few.filter((spot) => !this.shown.has(spot.id));
    this.others = spots.map((spot) => {
      const place = { ...spot, visits: 0 };
      return { place, marker: this.add(place, "other").setRadius(5).bringToBack() };
    });
  }

  /** @param {MaybePlaced[]} all With no position among them, the map is hidden. */
  draw(all) {
    const places = all.flatMap(({ lat, lon, ...rest }) => (lat === null || lon === null ? [] : { ...rest, lat, lon }));
    this.element.hidden = !places.length;
    const before = this.shown;
    const most = Math.max(1, ...places.map((place) => place.visits));
    const [least, range] = places.length > CROWD ? [3, 7] : places.length > MOST_LABELS ? [3.5, 6] : [5, 7];
    this.shown = new Map();
    for (const place of places) {
      const marker = before.get(place.id)?.marker ?? this.add(place, "place");
      marker
        .setLatLng([place.lat, place.lon])
        .setRadius(least + range * (places.length > 1 ? Math.sqrt(place.visits / most) : 0.6));
      this.shown.set(place.id, { marker, place });
    }
    for (const [id, { marker }] of before) if (!this.shown.has(id)) marker.remove();
    this.drawOthers();
    const isLost = !this.hasView || places.some((place) => !this.map.getBounds().contains([place.lat, place.lon]));
    const isNew = !places.some((place) => before.has(place.id));
    if (isNew || (isLost && this.recentre.hidden)) this.fit();
    else this.label();
  }

  /**
   * @param {Place} place
   * @param {string} className
   */
  add(place, className) {
    const { id, lat, lon } = place;
    const marker = L.circleMarker([lat, lon], { className });
    // Leaflet takes a string for markup, so it is only ever given elements.
    marker.bindTooltip(() => describe(this.shown.get(id)?.place ?? place), {
      direction: "top",
      offset: [0, -8],
      opacity: 1,
    });
    marker.on({
      mouseover: () => this.point(id),
      mouseout: () => this.point(null),
      click: () => location.assign(toStore(id)),
    });
    // The table of places serves the keyboard, without a stop for each dot.
    return marker.on("add", () => marker.getElement()?.setAttribute("tabindex", "-1")).addTo(this.map);
  }

  bounds() {
    return L.latLngBounds([
      ...[...this.shown.values()].map(({ marker }) => marker.getLatLng()),
      ...(this.context ?? []),
    ]);
  }

  fit() {
    if (!this.shown.size || !this.canvas.clientWidth) return;
    const bounds = this.bounds();
    this.hasView = true;
    this.map.invalidateSize({ animate: false }).fitBounds(bounds, { padding: [44, 44], maxZoom: 15, animate: false });
    this.recentre.hidden = true;
  }

  /** Names the busiest places, where a name covers no other name or named place. */
  label() {
    this.labels.clearLayers();
    if (!this.hasView) return;
    const busiest = [...this.shown.values()].sort((a, b) => b.place.visits - a.place.visits);
    const named = [...busiest, ...this.others].filter(({ marker }) =>
      this.map.getBounds().contains(marker.getLatLng()),
    );
    named.splice(named.length > CROWD ? MOST_LABELS / 3 : MOST_LABELS);
    const dots = named.map(({ marker }) => {
      const [at, radius] = [this.map.latLngToContainerPoint(marker.getLatLng()), marker.getRadius()];
      return L.bounds(at.subtract([radius, radius]), at.add([radius, radius]));
    });
    const [taken, whole] = [[...dots], L.bounds([0, 0], this.map.getSize())];
    named.forEach(({ marker, place }, index) => {
      const text = clipped(place.name, 24);
      const [at, gap, width] = [dots[index]?.getCenter() ?? L.point(0, 0), marker.getRadius() + 4, text.length * 7];
      // To the right, to the left, above, or below.
      for (const { x: left, y: top } of [
        L.point(gap, -8),
        L.point(-gap - width, -8),
        L.point(-width / 2, -gap - 14),
        L.point(-width / 2, gap - 2),
      ]) {
        const box = L.bounds(at.add([left, top]), at.add([left + width, top + 16]));
        if (!whole.contains(box) || taken.some((other) => other.overlaps(box))) continue;
        taken.push(box);
        const [html, className] = [
          h("span", {}, text),
          `label ${top !== -8 ? "centred" : left < 0 ? "left" : ""} ${this.shown.has(place.id) ? "" : "muted"}`,
        ];
        const icon = L.divIcon({ html, className, iconSize: [width, 16], iconAnchor: [-left, -top] });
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

/** @param {Place} place */
function describe({ name, keywords = [], visits, visitors }) {
  const custom = visits ? `${count(visits, "visit")}${visitors ? ` by ${count(visitors, "member")}` : ""}` : "";
  return h("div", {}, h("b", {}, name), h("div", {}, some(keywords, 5)), h("div", {}, custom));
}
