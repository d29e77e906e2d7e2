// Starts the map, and keeps it up with the server.

import { setClock, startClock } from "./clock.js";
import { clickForClosure, startClosing } from "./closing.js";
import { startDispatch } from "./dispatch.js";
import { byId, html, showProblem } from "./dom.js";
import { startFinding } from "./finding.js";
import { showHealth, showOutage } from "./health.js";
import { addLayers, baseStyle, tileUrl } from "./layers.js";
import { clickForReach, startReach } from "./reach.js";
import { clickForRoad, startRoad } from "./road.js";
import { clickForRoute, startRoute } from "./route.js";
import { api, ask, authorization } from "./server.js";
import { change, placeText, readUrl, state, watch } from "./state.js";
import { startVehicles } from "./vehicles.js";

const POLL_MILLISECONDS = 3000;
const REDRAW_MILLISECONDS = 60_000; // the forecast moves on even if no run is published
const CLICKS = { route: clickForRoute, road: clickForRoad, reach: clickForReach, closures: clickForClosure };

async function refresh() {
  const overview = await ask(api());
  setClock(overview);
  showHealth(overview);
  byId("by-load").hidden = !overview.guided_share && state.colours !== "load";
  change({ edition: `${overview.edition}-${Math.floor(Date.now() / REDRAW_MILLISECONDS)}` });
  return overview;
}

const refreshQuietly = () => refresh().catch((error) => showOutage(error.message));

async function keepUp() {
  if (!document.hidden) await refreshQuietly();
  setTimeout(keepUp, POLL_MILLISECONDS);
}

function chooseNetwork({ networks, default: usual }) {
  if (!networks.length) throw new Error("there is no network yet; run `tdroute demo` or `tdroute import`");
  byId("network").append(...networks.map((name) => html("option", { value: name }, name)));
  byId("network").addEventListener("change", ({ target }) => (location.hash = new URLSearchParams({ network: target.value })));
  if (state.network && !networks.includes(state.network)) throw new Error(`there is no network “${state.network}”`);
  change({ network: state.network ?? usual ?? networks[0] });
  byId("network").value = state.network;
}

function createMap(settings, overview) {
  const [zoom, lat, lon] = (state.map ?? "").split("/").map(parseFloat);
  const view = Math.abs(lat) <= 90 && Math.abs(lon) <= 180 && zoom >= 0
    ? { zoom, center: [lon, lat] }
    : { bounds: overview.bounds, fitBoundsOptions: { padding: { top: 30, left: 30, right: 30, bottom: byId("clock").offsetHeight + 40 }, maxZoom: 16 } };
  const flat = { dragRotate: false, touchPitch: false, maxPitch: 0, maxZoom: 19, fadeDuration: 0 };
  // The base map's server must not get the token.
  const transformRequest = (url) => ({ url, headers: url.startsWith(new URL("tiles/", location.href)) ? authorization() : {} });
  const map = new maplibregl.Map({ container: "map", style: baseStyle(settings), attributionControl: false, transformRequest, ...flat, ...view });
  // MapLibre takes an attribution as markup.
  const credits = [overview.credit, settings.base_map_credit].filter(Boolean).map((text) => html("span", {}, text).outerHTML);
  map.addControl(new maplibregl.AttributionControl({ compact: false, customAttribution: credits }), "top-left");
  map.addControl(new maplibregl.NavigationControl({ showCompass: false }));
  map.touchZoomRotate.disableRotation();
  map.keyboard.disableRotation();
  map.on("moveend", () => {
    const centre = map.getCenter().wrap();
    change({ map: `${map.getZoom().toFixed(2)}/${centre.lat.toFixed(5)}/${centre.lng.toFixed(5)}` });
  });
  return map;
}

function startTools(map) {
  const click = (position) => CLICKS[state.tool](placeText(position.wrap()));
  map.on("click", ({ lngLat }) => click(lngLat));
  map.getCanvas().addEventListener("keydown", ({ key }) => key === "Enter" && click(map.getCenter()));
  byId("tools").addEventListener("change", ({ target }) => change({ tool: target.value, draft: null }));
  watch(["tool"], () => {
    showProblem(null);
    for (const input of byId("tools").elements) {
      input.checked = input.value === state.tool;
      byId(`${input.value}-tool`).hidden = !input.checked;
    }
  });
}

async function start() {
  readUrl();
  addEventListener("hashchange", () => location.reload());
  const settings = await ask("map.json");
  chooseNetwork(settings);
  const overview = await refresh();
  document.title = `${state.network} · tdroute`;
  if (!overview.bounds) throw new Error("this network has no coordinates, so it cannot be drawn");
  const map = (window.map = createMap(settings, overview));
  let hasStyle = false;
  map.once("error", () => hasStyle || map.setStyle(baseStyle({}))); // the roads work without their base map
  await map.once("style.load");
  hasStyle = true;
  addLayers(map, overview.driving_side);
  startClock();
  startTools(map);
  startRoute(map);
  startClosing(map, settings.writes, refreshQuietly);
  startRoad(map, settings.writes);
  startDispatch(map, settings.writes);
  startFinding(map);
  startReach(map);
  if (settings.vehicles && state.network === settings.default) startVehicles(map);
  let drawn = tileUrl();
  watch(["at", "colours", "edition"], () => drawn === tileUrl() || map.getSource("tdroute").setTiles([(drawn = tileUrl())]));
  setTimeout(keepUp, POLL_MILLISECONDS);
}

start().catch((error) => showProblem(error.message));
