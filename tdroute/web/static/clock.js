// Times on the network's clock, and the slider.

import { byId, html } from "./dom.js";
import { change, state, watch } from "./state.js";

export const MINUTE = 60_000;
const STEP = 5 * MINUTE;
let zone = "UTC";
let skew = 0; // of the server's clock against this one
let anchor = null; // the instant at the slider's zero

export const now = () => Date.now() + skew;
export const chosen = () => (state.at ? Date.parse(state.at) : now());
export const iso = (instant) => new Date(instant).toISOString().replace(/\.\d+/, "");

const format = (instant, options, locale = "en-GB") =>
  new Date(instant).toLocaleString(locale, { timeZone: zone, hourCycle: "h23", ...options });
export const clockText = (instant) => format(instant, { hour: "2-digit", minute: "2-digit" });
export const dateText = (instant) => `${format(instant, { weekday: "short", day: "numeric", month: "short", ...yearOf(instant) })} ${clockText(instant)}`;
const yearOf = (instant) => (Math.abs(instant - now()) > 180 * 1440 * MINUTE ? { year: "numeric" } : {});
export const wallText = (instant) => format(instant, {}, "sv-SE").replace(" ", "T").slice(0, 16);
const offsetAt = (instant) => Date.parse(`${wallText(instant)}Z`) - Math.floor(instant / MINUTE) * MINUTE;

// The instant that a date field shows on the network's clock, or null.
export function instantOf(field) {
  const wall = Date.parse(`${field.value}Z`);
  return wall > 0 ? wall - offsetAt(wall - offsetAt(wall)) : null;
}

export function durationText(seconds) {
  const [whole, minutes] = [Math.round(seconds), Math.round(seconds / 60)];
  if (whole < 60) return `${whole} s`;
  if (whole < 600) return `${Math.floor(whole / 60)} min` + (whole % 60 ? ` ${whole % 60} s` : "");
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 2880) return `${Math.floor(minutes / 60)} h` + (minutes % 60 ? ` ${minutes % 60} min` : "");
  return `${Math.round(minutes / 1440).toLocaleString("en")} days`;
}

// The instants between two others at which the clock shows a multiple of so many minutes.
export function roundTimes(first, last, minutes) {
  const [step, offset, found] = [minutes * MINUTE, offsetAt(first), []];
  for (let at = Math.ceil((first + offset) / step) * step - offset; at <= last; at += step) found.push(at);
  return found;
}

export function setClock(overview) {
  zone = overview.timezone;
  skew = Date.parse(overview.now) - Date.now();
  if (Math.abs(skew) < 5000) skew = 0;
  show();
}

function show(instant = chosen(), isLive = !state.at) {
  const slider = byId("slider");
  const isOnSlider = (zero) => instant >= zero + slider.min * MINUTE && instant <= zero + slider.max * MINUTE;
  const present = Math.round(now() / STEP) * STEP;
  if (isLive || anchor === null || !isOnSlider(anchor)) anchor = isOnSlider(present) ? present : instant;
  slider.value = (instant - anchor) / MINUTE;
  const ahead = Math.round((instant - now()) / MINUTE) * 60;
  const era = isLive ? "live" : ahead > 0 ? `forecast, in ${durationText(ahead)}` : `${durationText(-ahead)} ago`;
  byId("time").value = `${format(instant, { weekday: "short" })} ${clockText(instant)}`;
  byId("era").textContent = era;
  slider.setAttribute("aria-valuetext", `${byId("time").value}, ${era}`);
  if (document.activeElement !== byId("instant")) byId("instant").value = wallText(instant);
  const [first, last] = [slider.min, slider.max].map((minutes) => anchor + minutes * MINUTE);
  const label = (at) => html("span", { style: `left: ${(100 * (at - first)) / (last - first)}%` }, clockText(at));
  byId("hours").replaceChildren(...roundTimes(first, last, 60).map(label));
}

export function startClock() {
  const slider = byId("slider");
  let resting;
  slider.addEventListener("input", () => {
    const instant = anchor + slider.value * MINUTE;
    const isLive = Math.abs(instant - now()) <= STEP / 2;
    show(instant, isLive);
    clearTimeout(resting);
    resting = setTimeout(() => change({ at: isLive ? null : iso(instant) }), 150);
  });
  byId("instant").addEventListener("change", ({ target }) => instantOf(target) && change({ at: iso(instantOf(target)) }));
  byId("now").addEventListener("click", () => change({ at: null }));
  watch(["at"], () => show());
}
