// A group's roster: who is there, and who is missing. The source sorts and searches it.

import { $, fill, mark, write } from "./dom.js";
import { clock, some, whole } from "./figures.js";

let shown = null;

export const rosterSearch = () => $("roster-filter").value;

export function clearRosterSearch() {
  $("roster-filter").value = "";
}

function lastHeard({ state, last_heard: at }) {
  if (at === null) return state === "missing" ? "no record" : "";
  const day = new Date(at * 1000).toLocaleDateString("en", { month: "short", day: "numeric" });
  return `${day}, ${clock(at)}`;
}

function showMember(row, member) {
  const [who, state, stream, address, label, heard] = row.children;
  write(who.firstElementChild, member.name ?? member.address);
  mark(who.lastElementChild, member.name_shared ? { shared: "name shared" } : {});
  row.dataset.state = member.state;
  write(state, member.state);
  write(stream, member.stream ?? "");
  write(address, member.address ?? "");
  write(label, member.label ?? "");
  write(heard, lastHeard(member));
}

/** `roster` is null while the roster is off. */
export function showRoster(roster) {
  $("roster").hidden = !roster;
  if (!roster || roster === shown) return;
  const { states, note, found, rows } = (shown = roster);
  const counts = Object.entries(states).map(([state, count]) => `${whole(count)} ${state}`);
  write($("roster-states"), counts.join(" · "));
  write($("roster-note"), note ? `This list is not complete: ${note}.` : "");
  fill($("roster-rows"), rows, "member", showMember);
  $("roster-table").classList.toggle("unwatched", !rows.some((member) => member.stream));
  $("roster-table").hidden = !rows.length;
  const first = `The first ${whole(rows.length)} of ${some(found, "member")}. Search for the rest.`;
  const none = counts.length ? "No member matches." : note ? "" : "Nobody is listed.";
  write($("roster-shown"), found > rows.length ? first : found ? "" : none);
}
