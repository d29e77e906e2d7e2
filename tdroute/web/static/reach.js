// How far one gets from a point.

import { chosen, clockText } from "./clock.js";
import { byId, hint, html, showProblem } from "./dom.js";
import { showOverlay } from "./layers.js";
import { addPin } from "./pins.js";
import { ask, latest, profile, withQuery } from "./server.js";
import { change, state, watch } from "./state.js";

const CHOICES = ["2,4,6", "5,10,15", "10,20,30", "20,40,60"];

export const clickForReach = (place) => change({ centre: place });

export function startReach(map) {
  addPin(map, "centre", "•", "start", () => state.tool === "reach");
  const options = CHOICES.map((minutes) => html("option", { value: minutes }, `${minutes.replaceAll(",", ", ")} minutes`));
  const choice = html("select", { onchange: () => change({ minutes: choice.value }) }, ...options);
  const caption = hint("");
  choice.value = CHOICES.includes(state.minutes) ? state.minutes : CHOICES[1];
  byId("reach").append(html("label", {}, "Within ", choice), caption);

  function clear() {
    showOverlay(map, "reach", []);
    caption.textContent = "Click the map to see how far one gets from there.";
  }

  async function update(isOutdated) {
    if (!state.centre || state.tool !== "reach") return clear();
    const query = { contours_minutes: choice.value, polygons: true, denoise: 0, depart_at: state.at };
    const areas = await ask(withQuery(`isochrone/v1/${profile()}/${encodeURIComponent(state.centre)}`, query));
    if (isOutdated()) return;
    showProblem(null);
    showOverlay(map, "reach", areas.features);
    caption.textContent = `Leaving at ${clockText(chosen())}. The darker an area, the sooner it is reached.`;
  }
  watch(["centre", "minutes", "tool", "at", "edition"], latest(update, clear));
}
