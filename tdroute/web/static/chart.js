// A chart of travel times over the time of day.

import { clockText, roundTimes } from "./clock.js";
import { html, stroke, svg } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [328, 150, 44, 8, 8, 20];
const STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400];

// A series has a `name`, a `colour`, a `style` ("", "dashed" or "dots") and `points` of [instant, seconds].
export function chart(title, allSeries, marked, onPick) {
  const series = allSeries.filter(({ points }) => points.length);
  const [instants, values] = [0, 1].map((axis) => series.flatMap(({ points }) => points.map((point) => point[axis])));
  const [first, last, most] = [Math.min(...instants), Math.max(...instants), Math.max(...values, 1) * 1.05];
  const step = STEPS.find((each) => most / each <= 4) ?? most / 4;
  const top = Math.ceil(most / step) * step;
  const x = (instant) => LEFT + ((WIDTH - LEFT - RIGHT) * (instant - first)) / (last - first || 1);
  const y = (seconds) => HEIGHT - BOTTOM - ((HEIGHT - TOP - BOTTOM) * seconds) / top;

  const picture = svg("svg", { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
  for (let seconds = 0; seconds <= top; seconds += step) {
    const label = step < 60 ? `${seconds} s` : step < 3600 ? `${seconds / 60} min` : `${Math.round(seconds / 3600)} h`;
    picture.append(
      svg("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(seconds), y2: y(seconds), stroke: "#e3e7ed" }),
      svg("text", { x: LEFT - 5, y: y(seconds) + 3.5, "text-anchor": "end" }, label),
    );
  }
  for (const instant of roundTimes(first, last, 60).filter((each) => x(each) < WIDTH - 15)) {
    picture.append(svg("text", { x: x(instant), y: HEIGHT - 5, "text-anchor": "middle" }, clockText(instant)));
  }
  picture.append(svg("line", { x1: x(marked), x2: x(marked), y1: TOP, y2: y(0), stroke: "#566171" }));
  for (const each of series) picture.append(...marks(each, x, y));
  if (onPick) {
    picture.style.cursor = "pointer";
    picture.addEventListener("click", ({ clientX }) => {
      const box = picture.getBoundingClientRect();
      const distance = (instant) => Math.abs(x(instant) - ((clientX - box.left) * WIDTH) / box.width);
      onPick(instants.reduce((best, instant) => (distance(instant) < distance(best) ? instant : best)));
    });
  }
  const key = series.map(({ name, colour, style }) => html("li", {}, stroke(colour, style), name));
  return [html("h2", {}, title), picture, ...(allSeries.length > 1 ? [html("ul", { class: "key" }, ...key)] : [])];
}

function marks({ points, colour, style }, x, y) {
  if (style === "dots") {
    return points.map(([at, seconds]) => svg("circle", { cx: x(at), cy: y(seconds), r: 2, fill: colour, opacity: 0.7 }));
  }
  const line = points.map(([at, seconds]) => `${x(at)},${y(seconds)}`).join(" ");
  const look = { fill: "none", stroke: colour, "stroke-width": 2, "stroke-linejoin": "round" };
  return [svg("polyline", { points: line, ...look, "stroke-dasharray": style === "dashed" ? "3 3" : "none" })];
}
