// What a map shows behind its own places: tiles if the daemon names a server, or else its roads, or else the other places.

import { h, write } from "../dom.js";
import { get } from "../state/api.js";
import { placeNames } from "../state/names.js";
import { store } from "../state/store.js";

/** @typedef {{id: string, lat: number, lon: number}} Spot */
/** @typedef {import("leaflet").LatLngBounds} Box */

/** Up to this many other places are drawn as the map's own are, with names. More are only dots. */
const FEW = 24;
/** How far to look for the nearest other places, in degrees, and how many of them to bring into view. */
const NEARBY = 0.5;
const NEAREST = 4;

export class Background {
  note = h("p", { class: "note" });
  canvas = L.canvas({ pane: "tilePane", padding: 0.3 });
  roads = L.polyline([], { renderer: this.canvas, interactive: false });
  dots = L.featureGroup();
  /** @type {(Spot & {name: string})[]} The other places, if they are few. A name that is not on screen is soon forgotten, so each keeps its own. */
  few = [];
  /** @type {Box | null} The box in which all is drawn. */
  covered = null;
  /** Whether roads have been seen. Until then, the other places stand in for them. */
  hasRoads = false;
  tiles = store.status?.tiles;
  isClosed = false;

  /** @param {import("leaflet").Map} map */
  constructor(map) {
    this.map = map;
    this.roads.addTo(map);
    this.dots.addTo(map);
    if (!this.tiles) return;
    // Public tile servers refuse a request that does not say which site it is for.
    L.tileLayer(this.tiles.url, { maxZoom: 19, referrerPolicy: "origin" }).addTo(map);
    write(this.note, this.tiles.credit ?? "");
  }

  close() {
    this.isClosed = true;
  }

  /** @param {number} zoom */
  paint(zoom) {
    const style = getComputedStyle(this.map.getContainer());
    const weight = Math.min(4, Math.max(0.6, 1.5 ** (zoom - 13.5)));
    this.roads.setStyle({ color: style.getPropertyValue("--road"), weight });
    this.dots.setStyle({ fillColor: style.getPropertyValue("--dot") });
  }

  /** Draws what is in view, and says whether that took new places. */
  async load() {
    if (this.isClosed || this.tiles || this.covered?.contains(this.map.getBounds())) return false;
    const box = this.map.getBounds().pad(0.3);
    /** @type {{segments: [number, number, number, number][], truncated: boolean} | null} */
    const roads = await get("v1/roads", sides(box)).catch(() => null);
    if (!roads || this.isClosed) return false;
    this.hasRoads ||= roads.segments.length > 0;
    const found = this.hasRoads ? { places: [], total: 0 } : await placesIn(box);
    if (found && found.total <= FEW) await placeNames.learn(found.places.map((it) => it.id));
    if (!found || this.isClosed) return false;
    this.covered = roads.truncated || found.total > found.places.length ? null : box;
    const segments = roads.truncated ? [] : roads.segments;
    this.roads.setLatLngs(segments.map(([a, b, c, d]) => [L.latLng(a, b), L.latLng(c, d)]));
    this.few = found.total <= FEW ? found.places.map((it) => ({ ...it, name: placeNames.of(it.id) })) : [];
    this.dots.clearLayers();
    const dot = { renderer: this.canvas, radius: 2, stroke: false, fillOpacity: 1, interactive: false };
    if (found.total > FEW) for (const { lat, lon } of found.places) this.dots.addLayer(L.circleMarker([lat, lon], dot));
    this.paint(this.map.getZoom());
    let note = roads.truncated ? "Zoom in to see the streets" : segments.length ? "" : "No roads are known here";
    if (found.total > 1) note = "Grey dots are other places";
    write(this.note, note);
    return true;
  }

  /**
   * Where there is nothing else to go by: the other places that are nearest to some.
   * @param {Box} own
   * @param {(id: string) => boolean} isOwn
   */
  async nearest(own, isOwn) {
    if (this.tiles || this.hasRoads || this.dots.getLayers().length) return [];
    const centre = own.getCenter();
    const found = await placesIn(
      L.latLngBounds([centre.lat - NEARBY, centre.lng - NEARBY], [centre.lat + NEARBY, centre.lng + NEARBY]),
    );
    const others = (found?.places ?? []).filter((it) => !isOwn(it.id)).map((it) => L.latLng(it.lat, it.lon));
    return others.sort((a, b) => centre.distanceTo(a) - centre.distanceTo(b)).slice(0, NEAREST);
  }
}

/** @param {Box} box */
function sides(box) {
  const within = (/** @type {number} */ most, /** @type {number} */ it) => Math.max(-most, Math.min(most, it));
  const [south, north] = [within(90, box.getSouth()), within(90, box.getNorth())];
  return { south, north, west: within(180, box.getWest()), east: within(180, box.getEast()) };
}

/**
 * @param {Box} box
 * @returns {Promise<{places: Spot[], total: number} | null>}
 */
function placesIn(box) {
  return get("v1/map/places", sides(box)).catch(() => null);
}
