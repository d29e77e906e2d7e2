// One stretch of street: its measurements against its forecast, and its incidents.

import { chart } from "./chart.js";
import { chosen, durationText } from "./clock.js";
import { incidentRow } from "./dispatch.js";
import { byId, hint, html, showProblem } from "./dom.js";
import { COLOURS, lineFeature, showOverlay } from "./layers.js";
import { api, ask, latest, profile, withQuery } from "./server.js";
import { change, state, watch } from "./state.js";

const WINDS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];

export async function clickForRoad(place) {
  try {
    const { waypoints } = await ask(`nearest/v1/${profile()}/${place}`);
    showProblem(null);
    change({ link: waypoints[0].link });
  } catch (error) {
    showProblem(error.message);
  }
}

export function startRoad(map, mayWrite) {
  function clear() {
    if (state.tool !== "closures") showOverlay(map, "picked", []);
    byId("road").replaceChildren(hint("Click a road to see its measurements and its forecast."));
    if (state.draft?.kind === "road") change({ draft: null });
  }

  async function update(isOutdated) {
    if (!state.link || state.tool !== "road") return clear();
    const road = await ask(withQuery(api("/measurements"), { link: state.link, at: state.at }));
    if (isOutdated()) return;
    showOverlay(map, "picked", [lineFeature(road.stretch.geometry)]);
    const hadFocus = byId("road").contains(document.activeElement);
    const rows = road.incidents.map((incident) => incidentRow(incident, road.incidents, mayWrite));
    byId("road").replaceChildren(...describe(road), ...rows);
    if (hadFocus) byId("road").querySelector("button")?.focus();
    if (!mayWrite) byId("road").append(hint("To close roads from here, start the server with TDROUTE_API_TOKEN."));
    else if (!state.draft || (state.draft.kind === "road" && state.draft.link !== road.link)) {
      change({ draft: { kind: "road", link: road.link, name: road.name, points: road.stretch.geometry } });
    }
  }
  watch(["link", "tool", "at", "edition"], latest(update, clear));
}

function describe({ name, link, opposite, stretch }) {
  const points = (samples) => samples.map((sample) => [Date.parse(sample.at), sample.travel_time]);
  const series = [
    { name: "Measured", colour: "#cf3a45", style: "dots", points: points(stretch.measurements) },
    { name: "Typical", colour: "#566171", style: "dashed", points: points(stretch.typical) },
    { name: "Forecast", colour: COLOURS.route, style: "", points: points(stretch.forecast) },
  ];
  const [first, last] = stretch.between;
  const ends = [first && `from ${first}`, last && `to ${last}`].filter(Boolean).join(" ");
  const length = stretch.length_m && `${Math.round(stretch.length_m).toLocaleString("en")} m`;
  const others = stretch.links.length > 1 ? ` and ${stretch.links.length - 1} more` : "";
  const facts = [`${heading(stretch.geometry) ?? ""} ${ends}`.trim(), length, `${durationText(stretch.free_flow)} at free flow`, `link ${link}${others}`];
  return [
    html("h2", { style: "font-size: 17px; margin-top: 0" }, name ?? "Unnamed road"),
    hint(facts.filter(Boolean).join(" · ")),
    opposite && html("button", { onclick: () => change({ link: opposite }) }, "⇄ Other direction"),
    ...chart("Travel time", series, chosen()),
    !stretch.measurements.length && hint("Nothing was measured here in these hours."),
  ].filter(Boolean);
}

function heading(line) {
  if (line.length < 2) return null;
  const [[lon, lat], [endLon, endLat]] = [line[0], line.at(-1)];
  const angle = Math.atan2((endLon - lon) * Math.cos((lat * Math.PI) / 180), endLat - lat);
  return `Heading ${WINDS.at(Math.round((angle * 4) / Math.PI))}`;
}
