// Asking the server.

import { showProblem } from "./dom.js";
import { state } from "./state.js";

export const profile = () => encodeURIComponent(state.network);
export const api = (path = "") => `api/networks/${profile()}${path}`;

export function withQuery(path, values) {
  const given = Object.entries(values).filter(([, value]) => value !== null && value !== undefined);
  return `${path}?${new URLSearchParams(given)}`;
}

export async function ask(url, options) {
  const response = await fetch(url, options).catch(() => {
    throw new Error("the server does not answer");
  });
  const body = response.status === 204 ? null : await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(body.message ?? `the server answered ${response.status}`);
  return body;
}

export const write = (method, path, token, body) =>
  ask(api(path), {
    method,
    headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
  });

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
