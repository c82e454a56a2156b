// How a group's stream arrives, at the members that measure it.

import { $, fill, write } from "./dom.js";
import { loss, percent, whole } from "./figures.js";

function showSite(row, site) {
  const [label, members, lost, degraded] = row.children;
  row.dataset.state = site.degraded * site.members >= 0.5 ? "degraded" : "present";
  write(label.firstChild, site.label);
  write(members, whole(site.members));
  write(lost, loss(site.loss));
  write(degraded, percent(site.degraded));
}

export function showStream(group) {
  $("stream").hidden = group.watching_members === null;
  if ($("stream").hidden) return;
  const figures = [
    `measured by ${whole(group.watching_members)} of ${whole(group.members)}`,
    group.stream_loss_ratio !== null && `${loss(group.stream_loss_ratio)} of packets lost`,
    `${percent(group.stream_silent_ratio)} get no stream`,
  ];
  write($("stream-figures"), figures.filter(Boolean).join(" · "));

  // A label may be "constructor", which a plain object would seem to have.
  const losses = new Map(Object.entries(group.label_stream_loss_ratio));
  const shares = new Map(Object.entries(group.label_degraded_ratio));
  const sites = Object.entries(group.label_members)
    .filter(([, members]) => members)
    .map(([label, members]) => ({ label, members, loss: losses.get(label) ?? null, degraded: shares.get(label) ?? null }))
    .sort((a, b) => (b.degraded > 0) - (a.degraded > 0) || a.label.localeCompare(b.label));
  fill($("stream-rows"), sites, "site", showSite);
  $("stream-table").hidden = !sites.length;
}
