// The view. It lives in the URL, so that it can be shared and survives a reload.

const KEPT = ["network", "map", "tool", "colours", "at", "from", "to", "link", "centre", "minutes"];
const listeners = [];

export const state = {};

export function readUrl() {
  const given = new URLSearchParams(location.hash.slice(1));
  for (const key of KEPT) state[key] = given.get(key);
  if (!["road", "reach", "closures"].includes(state.tool)) state.tool = "route";
  if (!["usual", "load"].includes(state.colours)) state.colours = null;
  if (Number.isNaN(Date.parse(state.at))) state.at = null;
}

// `at` is the chosen instant, or null for the present. `edition` stands for the data and `draft` for a closure
// that is being made; they are not in the URL.
export function change(values) {
  const changed = Object.keys(values).filter((key) => state[key] !== values[key]);
  Object.assign(state, values);
  const parts = KEPT.filter((key) => state[key]).map((key) => `${key}=${encodeURIComponent(state[key])}`);
  history.replaceState(null, "", "#" + parts.join("&").replace(/%2C|%2F|%3A/g, decodeURIComponent));
  for (const { keys, listener } of listeners) if (keys.some((key) => changed.includes(key))) listener();
}

export function watch(keys, listener) {
  listeners.push({ keys, listener });
  listener();
}

export const placeText = ({ lng, lat }) => `${lng.toFixed(5)},${lat.toFixed(5)}`;

export function placeOf(text) {
  const [lon, lat, ...rest] = (text ?? "").split(",").map(parseFloat);
  return Math.abs(lon) <= 180 && Math.abs(lat) <= 90 && !rest.length ? [lon, lat] : null;
}
