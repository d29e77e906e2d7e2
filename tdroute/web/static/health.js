// Whether the feed and the trees are fresh.

import { durationText, now } from "./clock.js";
import { byId, html } from "./dom.js";

const badge = (look, text) => html("li", { class: look }, text);

export function showHealth(overview) {
  const age = (instant) => durationText(Math.max(now() - Date.parse(instant), 0) / 1000);
  const badges = [];
  if (!overview.last_measured_at) badges.push(badge("", "No measurements"));
  else if (overview.feed_silent) badges.push(badge("bad", `Feed silent for ${age(overview.last_measured_at)}`));
  else badges.push(badge("good", `Feed ${age(overview.last_measured_at)} ago`));

  const troubled = overview.tree_sets.filter((set) => set.stale || set.error);
  for (const set of troubled) {
    const trouble = set.error ? `failed: ${set.error}` : set.published_at ? `stale for ${age(set.published_at)}` : "not computed";
    badges.push(badge("bad", `Trees “${set.tree_set}” ${trouble}`));
  }
  const published = overview.tree_sets.find((set) => set.published_at);
  if (published && !troubled.length) badges.push(badge("good", `Trees ${age(published.published_at)} ago`));
  byId("health").replaceChildren(...badges);
}

export const showOutage = (message) => byId("health").replaceChildren(badge("bad", `Not updating: ${message}`));
