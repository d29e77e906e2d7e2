// Asking the server.

import { byId, html, showProblem } from "./dom.js";
import { state } from "./state.js";

export const profile = () => encodeURIComponent(state.network);
export const api = (path = "") => `api/networks/${profile()}${path}`;

export function withQuery(path, values) {
  const given = Object.entries(values).filter(([, value]) => value !== null && value !== undefined);
  return `${path}?${new URLSearchParams(given)}`;
}

// The token for reads lasts as long as the tab. It is kept out of the address, which people share.
const TOKEN_KEY = "tdroute-read-token";

export function authorization() {
  const token = sessionStorage.getItem(TOKEN_KEY);
  return token ? { Authorization: `Bearer ${token}` } : {};
}

function askForToken() {
  const input = html("input", { type: "password", "aria-label": "Token for reading", placeholder: "Token", required: "" });
  function onsubmit(event) {
    event.preventDefault();
    sessionStorage.setItem(TOKEN_KEY, asHeader(input.value));
    location.reload();
  }
  if (!byId("sign-in")) byId("problem").after(html("form", { id: "sign-in", onsubmit }, input, html("button", { class: "primary" }, "Open the map")));
  return new Error(sessionStorage.getItem(TOKEN_KEY) ? "the server does not know that token" : "this server needs a token");
}

export async function ask(url, options = { headers: authorization() }) {
  const response = await fetch(url, options).catch(() => {
    throw new Error("the server does not answer");
  });
  const body = response.status === 204 ? null : await response.json().catch(() => ({}));
  if (response.status === 401 && !options.method) throw askForToken();
  if (!response.ok) throw new Error(body.message ?? `the server answered ${response.status}`);
  return body;
}

// A header holds bytes, and the server reads them as UTF-8.
const asHeader = (token) => String.fromCharCode(...new TextEncoder().encode(token));

// Whoever has typed the token for writes may also see the late trips.
export const withToken = () => ({ headers: byId("token").value ? { Authorization: `Bearer ${asHeader(byId("token").value)}` } : {}, method: "GET" });

export async function write(method, path, body) {
  if (!byId("token").reportValidity()) throw new Error("type the token first");
  const headers = { ...withToken().headers, "Content-Type": "application/json" };
  return ask(api(path), { method, headers, body: body && JSON.stringify(body) });
}

// Runs `work` for the newest wish, one run at a time, so that dragging does not pile up requests.
export function latest(work, onFailure) {
  let isRunning = false;
  let isWanted = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    while (isWanted) {
      isWanted = false;
      try {
        await work(() => isWanted);
      } catch (error) {
        if (isWanted) continue;
        showProblem(error.message);
        onFailure();
      }
    }
    isRunning = false;
  };
}
