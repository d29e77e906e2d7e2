// One road: its measurements against its forecast, and closing it.

import { chart } from "./chart.js";
import { chosen, clockText, durationText, iso } from "./clock.js";
import { byId, hint, html, showProblem } from "./dom.js";
import { COLOURS, lineFeature, showOverlay } from "./layers.js";
import { api, ask, latest, profile, withQuery, write } from "./server.js";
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

export function startRoad(map, mayWrite, onWritten) {
  let shown = null;

  async function attempt(work) {
    if (!byId("token").reportValidity()) return;
    try {
      await work(byId("token").value);
      showProblem(null);
    } catch (error) {
      showProblem(error.message);
    }
    onWritten();
  }

  const reopen = (incident) => attempt((token) => write("DELETE", `/incidents/${incident.id}`, token));
  byId("closing").addEventListener("submit", (event) => {
    event.preventDefault();
    const [start, seconds] = [chosen(), Number(byId("duration").value)];
    const closure = { starts_at: state.at, ends_at: seconds ? iso(start + 1000 * seconds) : null, note: byId("note").value || null };
    const links = [shown.link, byId("both").checked && shown.opposite].filter(Boolean);
    attempt(async (token) => {
      for (const link of links) await write("POST", "/incidents", token, { link, ...closure });
    });
  });

  function clear() {
    showOverlay(map, "picked", []);
    byId("road").replaceChildren(hint("Click a road to see its measurements and its forecast."));
    byId("closing").hidden = true;
  }

  async function update(isOutdated) {
    if (!state.link || state.tool !== "road") return clear();
    const road = await ask(withQuery(api("/measurements"), { link: state.link, at: state.at }));
    if (isOutdated()) return;
    shown = road;
    showOverlay(map, "picked", [lineFeature(road.geometry)]);
    const hadFocus = byId("road").contains(document.activeElement);
    byId("road").replaceChildren(...describe(road), ...road.incidents.map((each) => incidentRow(each, mayWrite && reopen)));
    if (hadFocus) byId("road").querySelector("button")?.focus();
    if (!mayWrite) byId("road").append(hint("To close roads from here, start the server with TDROUTE_API_TOKEN."));
    byId("closing").hidden = !mayWrite;
    byId("both-ways").hidden = !road.opposite;
  }
  watch(["link", "tool", "at", "edition"], latest(update, clear));
}

function describe(road) {
  const points = (samples) => samples.map((sample) => [Date.parse(sample.at), sample.travel_time]);
  const series = [
    { name: "Measured", colour: "#cf3a45", style: "dots", points: points(road.measurements) },
    { name: "Typical", colour: "#566171", style: "dashed", points: points(road.typical) },
    { name: "Forecast", colour: COLOURS.route, style: "", points: points(road.forecast) },
  ];
  const length = road.length_m === null ? null : `${Math.round(road.length_m).toLocaleString("en")} m`;
  const facts = [heading(road.geometry), length, `${durationText(road.free_flow)} at free flow`, `link ${road.link}`];
  return [
    html("h2", { style: "font-size: 17px; margin-top: 0" }, road.name ?? "Unnamed road"),
    hint(facts.filter(Boolean).join(" · ")),
    road.opposite && html("button", { onclick: () => change({ link: road.opposite }) }, "⇄ Other direction"),
    ...chart("Travel time", series, chosen()),
    !road.measurements.length && hint("Nothing was measured here in these hours."),
  ].filter(Boolean);
}

function heading(line) {
  if (line.length < 2) return null;
  const [[lon, lat], [endLon, endLat]] = [line[0], line.at(-1)];
  const angle = Math.atan2((endLon - lon) * Math.cos((lat * Math.PI) / 180), endLat - lat);
  return `Heading ${WINDS.at(Math.round((angle * 4) / Math.PI))}`;
}

function incidentRow(incident, reopen) {
  const effect = incident.travel_time === null ? "Closed" : `Slowed to ${durationText(incident.travel_time)}`;
  const period = `from ${clockText(Date.parse(incident.starts_at))}` + (incident.ends_at ? ` to ${clockText(Date.parse(incident.ends_at))}` : "");
  const text = [`${effect} ${incident.repeat ?? period}`, incident.note].filter(Boolean).join(": ");
  return html("p", { class: "incident" }, html("span", {}, text), reopen && html("button", { onclick: () => reopen(incident) }, "Reopen"));
}
