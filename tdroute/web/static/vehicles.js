// The demo's simulated vehicles. Real positions are personal data, and are not drawn.

import { ask } from "./server.js";

const POLL_MILLISECONDS = 1000;

export function startVehicles(map) {
  const points = (coordinates) => ({ type: "MultiPoint", coordinates });
  map.addSource("vehicles", { type: "geojson", data: points([]) });
  const radius = ["interpolate", ["linear"], ["zoom"], 11, 2, 16, 5];
  const paint = { "circle-radius": radius, "circle-color": "#0f766e", "circle-stroke-color": "#fff", "circle-stroke-width": 1 };
  map.addLayer({ id: "vehicles", type: "circle", source: "vehicles", paint }, "route-casing");

  async function follow() {
    if (!document.hidden) map.getSource("vehicles").setData(points(await ask("vehicles.json").catch(() => [])));
    setTimeout(follow, POLL_MILLISECONDS);
  }
  follow();
}
