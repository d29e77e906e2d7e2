// Finding a street or a junction by name.

import { byId, hint, html } from "./dom.js";
import { goTo } from "./layers.js";
import { api, ask, latest, withQuery } from "./server.js";

export function startFinding(map) {
  const clear = () => byId("found").replaceChildren();

  function pick(place) {
    clear();
    byId("find").value = place.name;
    goTo(map, place.lines.length ? place.lines : [[place.point]]);
  }

  function row(place, all) {
    const isShared = all.filter(({ name }) => name === place.name).length > 1;
    const where = isShared && html("small", {}, ` near ${place.point.map((degrees) => degrees.toFixed(3)).join(", ")}`);
    return html("li", {}, html("button", { onclick: () => pick(place) }, place.name, where));
  }

  async function update(isOutdated) {
    const q = byId("find").value.trim();
    if (!q) return clear();
    const places = await ask(withQuery(api("/places"), { q }));
    if (isOutdated()) return;
    const rows = places.map((place) => row(place, places));
    byId("found").replaceChildren(...(rows.length ? rows : [html("li", {}, hint("No street has that name."))]));
  }
  byId("find").addEventListener("input", latest(update, clear));
  byId("find").addEventListener("keydown", ({ key }) => key === "Enter" && byId("found").querySelector("button")?.click());
}
