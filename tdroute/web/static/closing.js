// Making a closure: its place and dates, what it would do, and saving, extending or ending it.

import { MINUTE, chosen, dateText, durationText, instantOf, iso, now, wallText } from "./clock.js";
import { placeName } from "./dispatch.js";
import { byId, hint, html, showProblem, stroke } from "./dom.js";
import { COLOURS, lineFeature, showOverlay } from "./layers.js";
import { withQuery, write } from "./server.js";
import { change, placeOf, state, watch } from "./state.js";

const TITLES = { road: "Close this stretch", line: "Close a street", area: "Close an area", change: "Change its dates" };
const HINTS = { line: "Click along the street, at its two ends at least.", area: "Click the corners of the area." };
const FEWEST_POINTS = { road: 2, line: 2, area: 3 };
let onWritten;

export function clickForClosure(place) {
  if (state.draft?.kind in HINTS) change({ draft: { ...state.draft, points: [...state.draft.points, placeOf(place)] } });
}

async function attempt(work) {
  try {
    await work();
    showProblem(null);
  } catch (error) {
    showProblem(error.message);
  }
}

export const reopen = (incidents) =>
  attempt(async () => {
    for (const { id } of incidents) await write("POST", `/incidents/${id}/end`, {});
    onWritten();
  });

const shapeOf = ({ kind, points }) =>
  kind === "area" ? { type: "Polygon", coordinates: [[...points, points[0]]] } : { type: "LineString", coordinates: points };

const period = () => [instantOf(byId("starts")), instantOf(byId("ends"))];

function dates() {
  const [start, end] = period();
  return { starts_at: start && iso(start), ends_at: end && iso(end) };
}

function closure() {
  const { draft } = state;
  if (draft.points.length < FEWEST_POINTS[draft.kind]) throw new Error(HINTS[draft.kind].slice(0, -1));
  const direction = draft.kind === "area" || byId("both").checked ? "both" : "forward";
  const crossing = draft.kind === "area" || !byId("no-crossing").checked;
  return { place: shapeOf(draft), name: draft.name, direction, crossing, note: byId("note").value || null, ...dates() };
}

function draw(map, { kind, points = [] }, more = []) {
  const feature = (geometry, drawnAs) => ({ type: "Feature", properties: { kind: drawnAs }, geometry });
  const marks = points.map((coordinates) => feature({ type: "Point", coordinates }, "point"));
  const shape = points.length >= FEWEST_POINTS[kind] ? [feature(shapeOf({ kind, points }), kind)] : [];
  showOverlay(map, "draft", [...more, ...(kind in HINTS ? [...shape, ...marks] : [])]);
}

// The dates are spelt out, since the slider may be in the past or the future without anyone's noticing.
function showPeriod() {
  const [start, end] = period();
  const isPast = state.draft?.kind !== "change" && start && start < now() - 5 * MINUTE;
  const words = `From ${start ? dateText(start) : "now"} until ${end ? dateText(end) : "it is reopened"}.`;
  byId("closing-period").textContent = words + (isPast ? " That begins in the past." : "");
  byId("closing-period").classList.toggle("warning", Boolean(isPast));
}

function fillIn({ kind, incident }) {
  const isPlanned = kind !== "change" && state.at && chosen() > now();
  const start = incident ? Date.parse(incident.starts_at) : isPlanned ? chosen() : null;
  const end = incident ? Date.parse(incident.ends_at) : (start ?? now()) + 60 * MINUTE;
  [byId("starts").value, byId("ends").value] = [start, end].map((instant) => (instant ? wallText(instant) : ""));
  byId("note").value = incident?.note ?? "";
  byId("closing-title").textContent = TITLES[kind];
  byId("closing-place").textContent = incident ? placeName(incident) : (HINTS[kind] ?? "");
  byId("save").textContent = incident ? "Save" : kind === "area" ? "Close area" : "Close road";
  byId("both-ways").hidden = byId("crossings").hidden = !["road", "line"].includes(kind);
  byId("undo").hidden = !(kind in HINTS);
  byId("preview").hidden = kind === "change";
  byId("cancel").hidden = kind === "road";
  showPeriod();
  if (kind !== "road") byId("closing").scrollIntoView({ block: "nearest" });
}

function detourText({ before, after }) {
  if (after === null) return "has no route";
  if (before === null || after - before < 1) return `still takes ${durationText(after)}`;
  return `takes ${durationText(after)}, which is ${durationText(after - before)} longer`;
}

async function preview(map) {
  const { draft } = state;
  const ends = state.from && state.to ? { from: state.from, to: state.to, depart_at: state.at } : {};
  const found = await write("POST", withQuery("/incidents/preview", ends), closure());
  if (state.draft !== draft) return;
  const detour = found.route?.geometry.length ? [lineFeature(found.route.geometry, { kind: "detour" })] : [];
  draw(map, draft, [...found.lines.map((line) => lineFeature(line, { kind: "closed" })), ...detour]);
  const streets = found.streets.slice(0, 4).join(", ") + (found.streets.length > 4 ? ` and ${found.streets.length - 4} more` : "");
  byId("effects").replaceChildren(
    html("p", {}, stroke(COLOURS.draft), ` Closes ${streets || "an unnamed road"}.`, found.problem && ` But ${found.problem}.`),
    found.route ? html("p", {}, stroke(COLOURS.detour), ` The route ${detourText(found.route)}.`) : hint("Set two points under Route to see a detour."),
    html("p", {}, `Standing trips on these roads: ${found.trip_count || "none"}.`),
    ...found.trips.map((trip) => hint(`${trip.trip_id} ${detourText(trip)}.`)),
  );
}

async function save() {
  const { incident } = state.draft;
  if (incident) {
    const { starts_at: start, ends_at: end } = dates();
    const isSameStart = byId("starts").value === wallText(Date.parse(incident.starts_at));
    await write("PATCH", `/incidents/${incident.id}`, { ends_at: end, note: byId("note").value || null, ...(isSameStart ? {} : { starts_at: start }) });
  } else {
    const wanted = closure();
    if (state.draft.kind === "line") {
      // The street's name goes into the record, where the list shows it.
      const { streets } = await write("POST", "/incidents/preview", wanted);
      wanted.name = wanted.crossing && streets.length === 1 ? streets[0] : undefined;
    }
    await write("POST", "/incidents", wanted);
  }
  change({ draft: null });
  onWritten();
}

export function startClosing(map, mayWrite, whenWritten) {
  onWritten = whenWritten;
  let shown = null;
  watch(["tool"], () => {
    byId("signing").hidden = !mayWrite || !["road", "closures"].includes(state.tool);
    byId("drawing").hidden = !mayWrite || state.tool !== "closures";
  });
  watch(["draft"], () => {
    const { draft } = state;
    const subject = draft && [draft.kind, draft.link, draft.incident?.id].join();
    byId("closing").hidden = !draft;
    if (draft && subject !== shown) fillIn(draft);
    shown = subject;
    byId("effects").replaceChildren();
    draw(map, draft ?? {});
  });
  for (const kind of Object.keys(HINTS)) byId(`draw-${kind}`).addEventListener("click", () => change({ draft: { kind, points: [] } }));
  byId("undo").addEventListener("click", () => change({ draft: { ...state.draft, points: state.draft.points.slice(0, -1) } }));
  byId("cancel").addEventListener("click", () => change({ draft: null }));
  byId("preview").addEventListener("click", () => attempt(() => preview(map)));
  byId("closing").addEventListener("input", showPeriod);
  byId("closing").addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(save);
  });
}
