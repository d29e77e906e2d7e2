// Markers that follow a place in the state, and move it when they are dragged.

import { html } from "./dom.js";
import { change, placeOf, placeText, state, watch } from "./state.js";

export function addPin(map, key, letter, look, isShown = () => true) {
  const marker = new maplibregl.Marker({ element: html("b", { class: `pin ${look}` }, letter), draggable: true });
  marker.getElement().addEventListener("click", (event) => event.stopPropagation());
  marker.on("dragend", () => change({ [key]: placeText(marker.getLngLat().wrap()) }));
  watch([key, "tool"], () => {
    const place = isShown() && placeOf(state[key]);
    if (place) marker.setLngLat(place).addTo(map);
    else marker.remove();
  });
}
