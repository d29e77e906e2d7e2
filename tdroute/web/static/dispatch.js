// The dispatcher's lists: present and planned incidents, unusual roads, late trips and rounds.

import { chosen, dateText, durationText, now } from "./clock.js";
import { reopen } from "./closing.js";
import { byId, hint, html } from "./dom.js";
import { goTo, moveTo, showOverlay } from "./layers.js";
import { drawRound, roundRows } from "./rounds.js";
import { api, ask, latest, withQuery, withToken } from "./server.js";
import { change, state, watch } from "./state.js";

const LABEL_PIXELS = 170;
const ROUND_MILLISECONDS = 15_000;
const timeText = (text) => dateText(Date.parse(text));

export function placeName({ name, between, link, node, geometry }) {
  if (name) return name.replaceAll(";", ", ") + (between ? ` between ${between.join(" and ")}` : "");
  if (link || node) return link ? `Link ${link}` : `Junction ${node}`;
  return /POLYGON/.test(geometry) ? "An area" : /LINE/.test(geometry) ? "A stretch of road" : "A point";
}

function effectText({ travel_time: seconds, lanes_closed: lanes, speed_kmh: speed }) {
  if (seconds === null) return "Closed";
  if (lanes) return `${lanes} ${lanes === 1 ? "lane" : "lanes"} closed`;
  return speed ? `Limited to ${Math.round(speed)} km/h` : lanes === 0 ? "Works" : `Slowed to ${durationText(seconds)}`;
}

// `neighbours` are the incidents on the same road. Programs close a road's two directions as two, which reopen together.
export function incidentRow(incident, neighbours, mayWrite, onPick) {
  const period = `from ${timeText(incident.starts_at)}` + (incident.ends_at ? ` to ${timeText(incident.ends_at)}` : "");
  const when = [period, incident.repeat, incident.periods && `in ${incident.periods.length} periods`].filter(Boolean).join(", ");
  const words = [
    html("b", {}, placeName(incident)),
    html("small", {}, `${effectText(incident)} ${when}`),
    incident.note && html("small", {}, incident.note.slice(0, 140)),
    incident.problem && html("small", {}, `Note: ${incident.problem}.`),
  ];
  const isAlike = (other) => ["starts_at", "ends_at", "travel_time", "note", "repeat"].every((key) => other[key] === incident[key]);
  const together = incident.link ? neighbours.filter((other) => other.link && isAlike(other)) : [incident];
  const isOver = incident.ends_at && Date.parse(incident.ends_at) <= now();
  const ending = Date.parse(incident.starts_at) > now() ? "Call off" : "Reopen";
  return html(
    "p", { class: "incident" },
    onPick ? html("button", { class: "goto", onclick: onPick }, ...words) : html("span", {}, ...words),
    mayWrite && html("button", { onclick: () => change({ draft: { kind: "change", incident } }) }, "Extend"),
    mayWrite && !isOver && html("button", { onclick: () => reopen(together) }, ending),
  );
}

export function startDispatch(map, mayWrite) {
  const row = (title, detail, lines) =>
    html("p", { class: "incident" }, html("button", { class: "goto", onclick: () => goTo(map, lines) }, html("b", {}, title), html("small", {}, detail)));
  const group = (title, rows, none) => [html("h2", {}, `${title}${rows.length ? ` (${rows.length})` : ""}`), ...(rows.length ? rows : [hint(none)])];

  function incidentRows(all, accepts) {
    const ends = (lines) => String([lines[0]?.[0], lines[0]?.at(-1)].sort());
    return all.filter(accepts).map(({ incident, lines }) => {
      const neighbours = all.filter((other) => ends(other.lines) === ends(lines)).map((other) => other.incident);
      return incidentRow(incident, neighbours, mayWrite, () => goTo(map, lines));
    });
  }

  function unusualRow({ name, links, since, travel_time: seconds, typical_time: typical, lines }) {
    const delay = seconds === null ? "Closed" : `${(seconds / typical).toFixed(1)}× as long as usual`;
    return row(name ?? `Link ${links[0]}`, `${delay}, since ${timeText(since)}`, lines);
  }

  let [pickedId, shownId] = [null, null];
  function pick(id) {
    pickedId = id;
    refresh();
  }

  async function update(isOutdated) {
    if (state.tool !== "closures") return drawRound(map, null);
    const url = withQuery(api("/dispatch"), { at: state.at, trip_id: pickedId });
    const { incidents, unusual, late_trips: late, rounds, round } = await ask(url, withToken()).catch(() => ask(url));
    if (isOutdated()) return;
    drawRound(map, round);
    if (round && shownId !== pickedId) moveTo(map, [...round.lines.flat(), ...round.stops.map(({ location }) => location).filter(Boolean)], LABEL_PIXELS);
    shownId = pickedId;
    const isPlanned = ({ holds, incident }) => !holds && !(Date.parse(incident.ends_at) <= chosen());
    const lateRows = late?.map((trip) => row(trip.trip_id, `Arrives ${timeText(trip.arrive_at)}`, trip.lines));
    byId("dispatch").replaceChildren(
      ...group("Unusually slow", unusual.map(unusualRow), "No road is much slower than usual."),
      ...group("Late trips", lateRows ?? [], late ? "No standing trip is late." : "They are shown to those who have a token."),
      ...group(state.at ? `In force on ${dateText(chosen())}` : "In force now", incidentRows(incidents, ({ holds }) => holds), "None."),
      ...group("Planned", incidentRows(incidents, isPlanned), "None."),
      ...(rounds?.length ? group("Rounds", rounds.map((each) => roundRows(each, round, pick))) : []),
    );
  }
  const refresh = latest(update, () => byId("dispatch").replaceChildren());
  watch(["tool", "at", "edition"], refresh);
  setInterval(() => pickedId && !document.hidden && refresh(), ROUND_MILLISECONDS);
  watch(["tool"], () => state.tool === "closures" && showOverlay(map, "picked", []));
  byId("token").addEventListener("change", refresh);
}
