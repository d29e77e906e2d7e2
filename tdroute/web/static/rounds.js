// A round on the map: the rest of its way, and its stops with their ETAs.

import { clockText, durationText } from "./clock.js";
import { html } from "./dom.js";
import { lineFeature, showOverlay } from "./layers.js";

let markers = [];

function stopText({ arrive_at: arrival, late_seconds: late, served_at: served }) {
  if (served) return `served ${clockText(Date.parse(served))}`;
  if (!arrival) return "no ETA yet";
  return clockText(Date.parse(arrival)) + (late > 0 ? `, ${durationText(late)} late` : "");
}

export function drawRound(map, round) {
  markers.forEach((marker) => marker.remove());
  showOverlay(map, "round", (round?.lines ?? []).filter((line) => line.length > 1).map((line) => lineFeature(line)));
  markers = (round?.stops ?? []).filter(({ location }) => location).map(({ eta, location }) => {
    const look = eta.served_at ? "served" : eta.late_seconds > 0 ? "late" : "";
    const element = html("span", { class: `stop ${look}` }, html("b", {}, String(eta.seq)), stopText(eta));
    return new maplibregl.Marker({ element, anchor: "left", offset: [-11, 0] }).setLngLat(location).addTo(map);
  });
}

export function roundRows({ trip_id: id, stops, served, late }, picked, onPick) {
  const isPicked = picked?.trip_id === id;
  const detail = `${served} of ${stops} stops served` + (late ? `, ${late} will be late` : "");
  const lines = isPicked ? picked.stops.map(({ eta }) => `${eta.seq}. ${eta.stop_id ?? "Stop"}: ${stopText(eta)}`) : [];
  const words = [detail, ...(isPicked && picked.error ? [picked.error] : []), ...lines].map((text) => html("small", {}, text));
  const button = html("button", { class: "goto", "aria-pressed": String(isPicked), onclick: () => onPick(isPicked ? null : id) }, html("b", {}, id), ...words);
  return html("p", { class: "incident" }, button);
}
