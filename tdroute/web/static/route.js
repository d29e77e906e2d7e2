// The route between two points: the fastest, its alternatives, what current traffic suggests, and when to leave.

import { chart } from "./chart.js";
import { MINUTE, chosen, clockText, durationText, iso } from "./clock.js";
import { byId, hint, html, showProblem, stroke } from "./dom.js";
import { COLOURS, lineFeature, showOverlay } from "./layers.js";
import { addPin } from "./pins.js";
import { api, ask, latest, withQuery } from "./server.js";
import { change, state, watch } from "./state.js";

export const clickForRoute = (place) => change(state.from ? { to: place } : { from: place });

export function startRoute(map) {
  addPin(map, "from", "A", "start");
  addPin(map, "to", "B", "end");
  for (const key of ["from", "to"]) {
    byId(key).addEventListener("change", ({ target }) => change({ [key]: target.value.replaceAll(" ", "") || null }));
    watch([key], () => (byId(key).value = state[key] ?? ""));
  }
  byId("swap").addEventListener("click", () => change({ from: state.to, to: state.from }));
  byId("clear").addEventListener("click", () => change({ from: null, to: null }));

  function clear(text) {
    showOverlay(map, "routes", []);
    byId("routes").replaceChildren(hint(text));
    byId("departures").replaceChildren();
  }

  async function update(isOutdated) {
    if (!(state.from && state.to)) return clear("Click two points on the map. You can drag them afterwards.");
    const ends = { from: state.from, to: state.to };
    const comparison = await ask(withQuery(api("/comparison"), { ...ends, depart_at: state.at }));
    if (isOutdated()) return;
    if (state.tool === "route") showProblem(null);
    showRoutes(map, comparison, 0);
    const start = Math.ceil(chosen() / (5 * MINUTE)) * 5 * MINUTE;
    const period = { start: iso(start), end: iso(start + 180 * MINUTE), step_seconds: 300 };
    const departures = await ask(withQuery(api("/departures"), { ...ends, ...period }));
    if (!isOutdated()) showDepartures(departures, start);
  }
  watch(["from", "to", "at", "edition"], latest(update, () => clear("Try another place or time.")));
}

function showRoutes(map, comparison, picked) {
  const { routes, by_current_traffic: current } = comparison;
  const lines = routes.map((route, index) => lineFeature(route.geometry, { kind: index === picked ? "route" : "other" }));
  const isSameWay = current && String(current.geometry) === String(routes[0].geometry);
  if (current && !isSameWay) lines.push(lineFeature(current.geometry, { kind: "current" }));
  showOverlay(map, "routes", lines);

  const hadFocus = [...byId("routes").children].indexOf(document.activeElement);
  const cards = routes.map((route, index) => {
    const arrivesAt = Date.parse(route.depart_at) + 1000 * route.travel_time;
    const arrival = clockText(arrivesAt + MINUTE / 2); // to the nearest minute, like the duration beside it
    const length = route.length_m === null ? "" : `${(route.length_m / 1000).toFixed(1)} km`;
    const facts = [`Arrives ${arrival}`, length, route.via.length && `via ${route.via.join(", ")}`];
    return html(
      "button", { class: "card", "aria-pressed": index === picked, onclick: () => showRoutes(map, comparison, index) },
      stroke(index === picked ? COLOURS.route : COLOURS.other),
      html("span", {}, index ? "Alternative" : "Fastest"),
      html("strong", {}, durationText(route.travel_time)),
      html("small", {}, facts.filter(Boolean).join(" · ")),
    );
  });
  byId("routes").replaceChildren(...cards, currentCard(current, routes[0], isSameWay));
  cards[hadFocus]?.focus();
}

function currentCard(current, best, isSameWay) {
  if (!current) return hint("Routing on current traffic finds no way.");
  const promise = `promises ${durationText(current.promised_time)}`;
  const loss = current.travel_time - best.travel_time;
  const outcome = loss < 1 ? "as fast as" : `${durationText(loss)} slower than`;
  let verdict = `Takes another way and ${promise}. It is ${outcome} the fastest.`;
  if (isSameWay) verdict = `Takes the same way, and ${promise}.`;
  if (current.travel_time === null) verdict = `It ${promise}, but meets a closure.`;
  return html(
    "div", { class: "card" },
    stroke(COLOURS.current, "dashed"),
    html("span", {}, "On current traffic"),
    html("strong", {}, current.travel_time === null ? "blocked" : durationText(current.travel_time)),
    html("small", {}, verdict),
  );
}

function showDepartures(departures, start) {
  const points = departures.map((each) => [Date.parse(each.depart_at), each.travel_time]);
  const [best, worst] = [1, -1].map((sign) => points.reduce((one, other) => (sign * (other[1] - one[1]) < -1 ? other : one)));
  const words = ([at, seconds]) => `${clockText(at)} (${durationText(seconds)})`;
  const series = [{ name: "Fastest", colour: COLOURS.route, style: "", points }];
  byId("departures").replaceChildren(
    ...chart("Travel time by departure", series, start, (instant) => change({ at: iso(instant) })),
    hint(worst[1] - best[1] < 30 ? "It hardly matters when you leave." : `Best ${words(best)}, worst ${words(worst)}.`),
  );
}
