// The live page: it follows the link to the board or to one group, and keeps that view fresh.

import { showBoard } from "./board.js";
import { $, write } from "./dom.js";
import { clock } from "./figures.js";
import { showGroup } from "./group.js";
import { clearRosterSearch, rosterSearch } from "./roster.js";
import { loadBoard, loadGroup, loadRoster } from "./source.js";

const REFRESH_MS = 1000;
const MAX_LINK = 200;

let lastHeard = null;
let boardScroll = 0;
let wake = () => {};

/** The group that the link names, if any. Chat programs escape the brackets of an IPv6 group. */
function linked() {
  const text = location.hash.slice(1, 1 + MAX_LINK);
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The view for a link, and what fills it. */
async function load(link) {
  let group = link;
  if (!group) {
    const board = await loadBoard();
    if (board.rows.size !== 1) return ["board", () => showBoard(board)];
    [group] = board.rows.keys();
  }
  const detail = await loadGroup(group);
  if (!detail) return ["unknown", () => showUnknown(group)];
  const roster = detail.has_roster ? await loadRoster(group, rosterSearch()) : null;
  return ["content", () => showGroup(detail, roster)];
}

function showUnknown(group) {
  write($("unknown-link"), group);
  return { title: "Unknown channel" };
}

function reveal(id) {
  for (const view of document.querySelectorAll(".view")) view.hidden = view.id !== id;
}

function showState(reachable, { title, notice = "" }) {
  document.body.classList.toggle("unreachable", !reachable);
  document.title = title ? `${title} · Headcount` : "Headcount";
  write($("state"), reachable ? "Live" : "Unreachable");
  write($("notice"), notice);
  $("notice").hidden = !notice;
}

async function refresh() {
  const link = linked();
  const [id, show] = await load(link).catch(() => []);
  if (link !== linked()) return;
  if (!show) {
    const since = lastHeard ? ` These figures are from ${clock(lastHeard)}.` : "";
    const notice = `The source is unreachable.${since} Trying again.`;
    showState(false, { title: "Unreachable", notice });
    return;
  }
  lastHeard = Date.now() / 1000;
  const opens = $(id).hidden;
  reveal(id);
  showState(true, show());
  if (opens) scrollTo(0, id === "board" ? boardScroll : 0);
}

// One request at a time, so that changes are applied in their order.
async function keepRefreshing() {
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    if (!document.hidden) await refresh().catch(reportError);
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, REFRESH_MS))]);
  }
}

history.scrollRestoration = "manual";
addEventListener("hashchange", () => {
  // What is on show belongs to the last link.
  reveal(null);
  clearRosterSearch();
  lastHeard = null;
  $("notice").hidden = true;
  wake();
});
addEventListener("scroll", () => {
  if (!$("board").hidden && !linked()) boardScroll = scrollY;
});
$("roster-filter").addEventListener("input", () => wake());
document.addEventListener("visibilitychange", () => wake());
keepRefreshing();
