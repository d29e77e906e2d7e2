// How the map is drawn. The delays get darker as they get worse, so their order needs no sense of colour.

import { byId, html, stroke } from "./dom.js";
import { withQuery } from "./server.js";
import { change, state, watch } from "./state.js";

export const COLOURS = { route: "#0b62d6", other: "#7fb0ee", current: "#8a2be2", reach: "#0b62d6", draft: "#a3290f", detour: "#0f766e" };
const LEVELS = ["#c3cad3", "#f7c244", "#f0862b", "#cf3a45", "#6b1461"];
const LEGENDS = {
  delay: ["free flow", "1.4×", "2×", "3×", "4.5× as long"],
  usual: ["as usual", "1.4×", "2×", "3×", "4.5× as long"],
  load: ["little", "25%", "50%", "75%", "100% of capacity"],
};
const CLOSED = LEVELS.length;
const overlays = {};
const PAPER = "#f7f7f4";
const [RANK, DELAY] = [["get", "rank"], ["get", "delay"]];
const ROUND = { "line-cap": "round", "line-join": "round" };

// By zoom, the pixels of a lane, a street, a main road and a highway.
const WIDTHS = { 9: [0.2, 0.4, 0.9, 1.6], 13: [0.5, 1.1, 2, 3], 15: [1, 2.2, 3.2, 4.5], 18: [3, 6, 8, 11] };
const byZoom = (adjust) => [
  "interpolate", ["exponential", 1.4], ["zoom"],
  ...Object.entries(WIDTHS).flatMap(([zoom, widths]) => [Number(zoom), ["at", RANK, ["literal", widths.map(adjust)]]]),
];
const scaled = (factor) => byZoom((width) => width * factor);

// Jams and closures are this wide at the least, so that they show from afar on the smallest street.
const atLeast = (pixels, plus = 0) => byZoom((width) => Math.max(width, pixels) + plus);

const roadOpacity = (share) => ["at", RANK, ["literal", [0.45, 0.7, 1, 1].map((opacity) => opacity * share)]];

// The roads step back behind a route or an area.
export function showOverlay(map, source, features) {
  map.getSource(source).setData(collection(features));
  overlays[source] = features.length;
  map.setPaintProperty("tdroute-roads", "line-opacity", roadOpacity(overlays.reach ? 0.45 : overlays.routes ? 0.7 : 1));
}

export const tileUrl = () =>
  new URL(".", location.href) + withQuery("tiles/{z}/{x}/{y}", { network: state.network, at: state.at, colours: state.colours, edition: state.edition });

export function baseStyle({ base_map: url }) {
  if (url && !url.includes("{z}")) return url;
  const layers = [{ id: "paper", type: "background", paint: { "background-color": PAPER } }];
  if (!url) return { version: 8, sources: {}, layers };
  layers.push({ id: "base", type: "raster", source: "base", paint: { "raster-saturation": -0.8, "raster-opacity": 0.6 } });
  return { version: 8, sources: { base: { type: "raster", tiles: [url], tileSize: 256 } }, layers };
}

export function addLayers(map, drivingSide) {
  map.addSource("tdroute", { type: "vector", tiles: [tileUrl()], maxzoom: 16 });
  for (const name of ["reach", "routes", "round", "picked", "draft"]) map.addSource(name, { type: "geojson", data: collection([]) });
  const roads = { type: "line", source: "tdroute", "source-layer": "roads" };
  const offset = scaled(drivingSide === "left" ? -0.45 : 0.45);
  const line = (id, source, filter, paint) => map.addLayer({ id, type: "line", source, filter, layout: ROUND, paint });
  const isKind = (kind) => ["==", ["get", "kind"], kind];

  map.addLayer({ id: "reach", type: "fill", source: "reach", paint: { "fill-color": COLOURS.reach, "fill-opacity": 0.13 } });
  line("picked", "picked", true, { "line-color": COLOURS.other, "line-width": 18, "line-opacity": 0.7 });
  map.addLayer({
    id: "tdroute-roads", ...roads, filter: ["<", DELAY, CLOSED],
    layout: { "line-join": "round", "line-sort-key": ["+", ["*", DELAY, 4], RANK] },
    paint: {
      "line-color": ["match", DELAY, ...LEVELS.slice(1).flatMap((colour, index) => [index + 1, colour]),
        ["match", RANK, [2, 3], "#a9b2be", LEVELS[0]]],
      "line-width": scaled(1), "line-offset": offset, "line-opacity": roadOpacity(1),
    },
  });
  const jammed = ["all", [">=", DELAY, 2], ["<", DELAY, CLOSED]];
  map.addLayer({
    id: "jams", ...roads, filter: jammed, layout: { ...ROUND, "line-sort-key": DELAY },
    paint: { "line-color": ["match", DELAY, 2, LEVELS[2], 3, LEVELS[3], LEVELS[4]], "line-width": atLeast(3), "line-offset": offset },
  });
  line("reach-edge", "reach", true, { "line-color": COLOURS.reach, "line-width": 1.5 });
  line("round", "round", true, { "line-color": COLOURS.route, "line-width": 4 });
  line("route-casing", "routes", ["!", isKind("current")], { "line-color": "#fff", "line-width": 10 });
  line("route-other", "routes", isKind("other"), { "line-color": COLOURS.other, "line-width": 6 });
  line("route", "routes", isKind("route"), { "line-color": COLOURS.route, "line-width": 6 });
  line("route-current", "routes", isKind("current"), { "line-color": COLOURS.current, "line-width": 3.5, "line-dasharray": [0.1, 2] });
  const closed = { ...roads, filter: ["==", DELAY, CLOSED] };
  map.addLayer({ id: "closed", ...closed, layout: ROUND, paint: { "line-color": "#000", "line-width": atLeast(2.5, 3), "line-offset": offset } });
  map.addLayer({
    id: "closed-bars", ...closed,
    paint: { "line-color": "#fff", "line-width": atLeast(2.5), "line-offset": offset, "line-dasharray": [1, 1] },
  });
  map.addLayer({ id: "draft-area", type: "fill", source: "draft", filter: isKind("area"), paint: { "fill-color": COLOURS.draft, "fill-opacity": 0.12 } });
  line("draft-closed", "draft", isKind("closed"), { "line-color": COLOURS.draft, "line-width": 8, "line-opacity": 0.8 });
  line("draft-detour", "draft", isKind("detour"), { "line-color": COLOURS.detour, "line-width": 5 });
  line("draft", "draft", ["any", isKind("line"), isKind("area")], { "line-color": COLOURS.draft, "line-width": 2, "line-dasharray": [2, 2] });
  map.addLayer({
    id: "draft-points", type: "circle", source: "draft", filter: isKind("point"),
    paint: { "circle-radius": 5, "circle-color": "#fff", "circle-stroke-color": COLOURS.draft, "circle-stroke-width": 2 },
  });
  addNames(map);
  byId("colours").addEventListener("change", ({ target }) => change({ colours: target.value === "delay" ? null : target.value }));
  byId("colours").disabled = false;
  watch(["colours"], showLegend);
}

function showLegend() {
  byId("colours").value = state.colours ?? "delay";
  const legend = LEGENDS[byId("colours").value].map((text, level) => html("li", {}, stroke(LEVELS[level]), text));
  byId("legend").replaceChildren(...legend, html("li", {}, stroke("#000", "barred"), "closed"));
}

// MapLibre's own text needs fonts from a server, so each name is drawn as an image.
function addNames(map) {
  map.on("styleimagemissing", ({ id }) => id.startsWith("name:") && map.addImage(id, nameImage(id.slice(5)), { pixelRatio: 2 }));
  map.addLayer({
    id: "tdroute-names", type: "symbol", source: "tdroute", "source-layer": "names",
    layout: {
      "icon-image": ["concat", "name:", ["get", "name"]], "icon-rotate": ["get", "angle"],
      "icon-padding": 14, "symbol-sort-key": ["-", RANK],
    },
  });
}

function nameImage(name) {
  const [pen, font, text] = [document.createElement("canvas").getContext("2d"), "22px system-ui, sans-serif", name.slice(0, 40)];
  pen.font = font;
  Object.assign(pen.canvas, { width: Math.ceil(pen.measureText(text).width) + 12, height: 34 });
  Object.assign(pen, { font, textBaseline: "middle", lineWidth: 6, lineJoin: "round", strokeStyle: PAPER, fillStyle: "#3d4756" });
  pen.strokeText(text, 6, 17);
  pen.fillText(text, 6, 17);
  return pen.getImageData(0, 0, pen.canvas.width, pen.canvas.height);
}

const collection = (features) => ({ type: "FeatureCollection", features });

// A line across 180° goes on past it, or the map would draw it the long way round.
const unwrapped = (line) => line.map(([lon, lat]) => [lon - 360 * Math.round((lon - line[0][0]) / 360), lat]);

export const lineFeature = (coordinates, properties = {}) => ({
  type: "Feature", properties, geometry: { type: "LineString", coordinates: unwrapped(coordinates) },
});

// Marks some lines, and moves the map to them.
export function goTo(map, lines) {
  showOverlay(map, "picked", lines.map((line) => lineFeature(line.length > 1 ? line : [line[0], [line[0][0] + 1e-6, line[0][1]]])));
  moveTo(map, lines.flat());
}

export function moveTo(map, places, right = 40) {
  const points = unwrapped(places);
  if (!points.length) return;
  const bounds = points.reduce((box, point) => box.extend(point), new maplibregl.LngLatBounds());
  map.fitBounds(bounds, { padding: { top: 40, left: 40, right, bottom: byId("clock").offsetHeight + 50 }, maxZoom: 16.5, duration: 400 });
}
