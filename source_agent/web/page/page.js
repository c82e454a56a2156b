// The live page. It lists every group, but fetches and draws the history of one.
// Whatever comes from the source enters the page as text, never as markup.

const REFRESH_MS = 1000;
const TIMEOUT_MS = 5000;
const MARGIN = { top: 20, right: 8, bottom: 24, left: 56 };
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 10800, 21600, 86400];

const $ = (id) => document.getElementById(id);

let groups = [];
let portDrops = {};
let history = null;
let historyRound = null;
let sourceTime = 0;
let lastHeard = null;
let pointer = null;

// Figures

function formatter(options) {
  const format = new Intl.NumberFormat("en", options);
  return (value) => (value === null ? "–" : format.format(value));
}

const whole = formatter({ maximumFractionDigits: 0 });
const short = formatter({ maximumSignificantDigits: 3 });
const compact = formatter({ maximumSignificantDigits: 4, notation: "compact" });
const percent = formatter({ maximumFractionDigits: 1, style: "percent" });
const rate = (value) => (value === null ? "–" : `${short(value < 0.001 ? 0 : value)}/s`);
const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");

function duration(seconds) {
  if (seconds === null) return "–";
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${short(seconds / size)} ${unit}`;
}

// Writing only what changed keeps a selection alive, and a screen reader quiet.
function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Charts

function shape(name, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

/** The stretches of a series that are known, as lists of indexes. A gap is never bridged. */
function stretches(values) {
  const found = [[]];
  values.forEach((value, i) => (value === null ? found.push([]) : found.at(-1).push(i)));
  return found.filter((stretch) => stretch.length);
}

/** Round values that enclose the range, about `count` steps apart. */
function valueTicks([low, high], count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.floor(low / step + 1e-9);
  const last = Math.ceil(high / step - 1e-9);
  return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step);
}

/** Round local times within the range, each with its caption. */
function timeTicks(start, end, count) {
  const rough = (end - start) / count;
  const step = TIME_STEPS.find((step) => step >= rough) ?? Math.ceil(rough / 86400) * 86400;
  const zone = new Date(end * 1000).getTimezoneOffset() * 60;
  const ticks = [];
  for (let time = Math.ceil((start - zone) / step) * step + zone; time <= end; time += step) {
    const day = new Date(time * 1000).toLocaleDateString("en", { month: "short", day: "numeric" });
    ticks.push([time, step >= 86400 ? day : clock(time).slice(0, step < 60 ? 8 : 5)]);
  }
  return ticks;
}

function drawChart(chart, { time, range, lines, band, budget, caption, describe }) {
  const { width, height, left } = chart.getBoundingClientRect();
  if (!Object.values(lines).some((values) => values.some((value) => value !== null))) {
    const middle = { x: width / 2, y: height / 2, "text-anchor": "middle" };
    chart.replaceChildren(shape("text", middle, "Nothing to draw yet"));
    return;
  }
  const [x1, x2, y1, y2] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const ticks = valueTicks(range, Math.round((y2 - y1) / 45));
  const [least, most] = [ticks[0], ticks.at(-1)];
  const end = time.at(-1);
  const start = Math.min(time[0], end - 10);
  const x = (at) => x1 + ((at - start) / (end - start)) * (x2 - x1);
  const y = (value) => y2 - Math.min(Math.max((value - least) / (most - least), 0), 1) * (y2 - y1);
  const points = (values, indexes) =>
    indexes.map((i) => `${x(time[i]).toFixed(1)},${y(values[i]).toFixed(1)}`).join(" ");
  const level = (value, name) => shape("line", { class: name, x1, x2, y1: y(value), y2: y(value) });

  const parts = [];
  for (const tick of ticks) {
    const beside = { x: x1 - 8, y: y(tick) + 4, "text-anchor": "end" };
    parts.push(level(tick, "grid"), shape("text", beside, caption(tick)));
  }
  for (const [at, text] of timeTicks(start, end, Math.max((x2 - x1) / 100, 1))) {
    const below = { x: x(at), y: height - 6, "text-anchor": "middle" };
    if (x(at) < width - 28) parts.push(shape("text", below, text));
  }
  if (band) {
    const outline = (s) => `M${points(band.high, s)} ${points(band.low, [...s].reverse())}Z`;
    parts.push(shape("path", { class: "band", d: stretches(band.low).map(outline).join("") }));
  }
  if (budget) parts.push(level(budget, "budget"));
  for (const [name, values] of Object.entries(lines)) {
    // "h0" makes a dot of a lone point.
    const d = stretches(values).map((stretch) => `M${points(values, stretch)}h0`).join("");
    parts.push(shape("path", { class: name, d }));
  }
  if (pointer?.chart === chart) {
    const distances = time.map((at) => Math.abs(left + x(at) - pointer.x));
    const i = distances.indexOf(Math.min(...distances));
    const corner = { class: "readout", x: x2, y: 12, "text-anchor": "end" };
    parts.push(shape("line", { class: "cursor", x1: x(time[i]), x2: x(time[i]), y1, y2 }));
    parts.push(shape("text", corner, `${clock(time[i])} · ${describe(i)}`));
  }
  chart.replaceChildren(...parts);
}

const known = (...series) => series.flat().filter((value) => value !== null);

// The first rounds' interval can be many times the estimate, and is cut off so as not to
// flatten the rest. A steady count gets some room, or its last digit would fill the chart.
function membersRange({ members, low, high, truth }) {
  const values = known(members, truth ?? []);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const room = Math.max(0.02 * most, 3);
  const bottom = Math.min(least - room, Math.max(Math.min(...known(low)), 0.85 * least));
  const top = Math.max(most + room, Math.min(Math.max(...known(high)), 1.15 * most));
  return [Math.max(bottom, 0), Math.max(top, 5)];
}

function drawCharts() {
  const group = selected();
  if (!group || history?.group !== group.group) return;
  const { time, members, low, high, truth, acks_per_second: load, delivery_ratio } = history;
  const budget = group.budget_acks_per_second;
  $("truth-key").hidden = !truth;
  drawChart($("members-chart"), {
    time,
    range: membersRange(history),
    band: { low, high },
    lines: { estimate: members, ...(truth && { truth }) },
    caption: (value) => (value < 1e5 ? whole(value) : compact(value)),
    describe: (i) =>
      `${whole(members[i])} (${whole(low[i])} to ${whole(high[i])})` +
      (truth ? ` · truth ${whole(truth[i])}` : ""),
  });
  drawChart($("load-chart"), {
    time,
    range: [0, Math.max(...load, budget ?? 0, 1)],
    lines: { load },
    budget,
    caption: compact,
    describe: (i) => rate(load[i]),
  });
  drawChart($("delivery-chart"), {
    time,
    range: [Math.min(...known(delivery_ratio), 0.8), 1],
    lines: { delivery: delivery_ratio },
    caption: percent,
    describe: (i) => percent(delivery_ratio[i]),
  });
}

// The page

const anchor = (group) => `#${group.group}`;
const selected = () => groups.find((group) => anchor(group) === location.hash) ?? groups[0];

/** Give a list one row for each item, keeping the rows that it has, and with them the focus. */
function fill(list, items, tag, update) {
  while (list.children.length > items.length) list.lastChild.remove();
  while (list.children.length < items.length) {
    const item = list.appendChild(document.createElement("li"));
    const row = tag ? item.appendChild(document.createElement(tag)) : item;
    row.append(document.createElement("span"), document.createElement("b"));
  }
  items.forEach((item, i) => update(tag ? list.children[i].firstChild : list.children[i], item));
}

function showGroups(current) {
  const wanted = $("filter").value.trim().toLowerCase();
  $("groups").hidden = groups.length < 2;
  fill($("group-list"), groups.filter(({ group }) => group.includes(wanted)), "a", (row, group) => {
    row.href = anchor(group);
    row.setAttribute("aria-current", group === current);
    write(row.firstChild, group.group);
    write(row.lastChild, whole(group.members));
  });
}

function showBars(list, counts) {
  const rows = Object.entries(counts).filter(([, count]) => count > 0);
  rows.sort((a, b) => b[1] - a[1]);
  fill(list, rows, null, (row, [name, count]) => {
    row.style.setProperty("--share", `${(100 * count) / rows[0][1]}%`);
    write(row.firstChild, name || "(no label)");
    write(row.lastChild, whole(count));
  });
}

function showFigures(group) {
  const { members, members_low: low, members_high: high, budget_acks_per_second: budget } = group;
  const unknown = members === null;
  const waiting = group.polls_total ? "The source is still probing." : "No poll has left yet.";
  const against = budget === null ? "with p pinned" : `of a budget of ${rate(budget)}`;
  const figures = {
    group: group.group,
    members: unknown ? "No estimate yet" : whole(members),
    unit: unknown ? "" : whole(members) === "1" ? "receiver" : "receivers",
    interval: unknown ? waiting : `95% interval: ${whole(low)} to ${whole(high)}`,
    probability: short(group.reply_probability),
    joins: rate(group.joins_per_second),
    lifetime: duration(group.mean_lifetime_seconds),
    degraded: percent(group.degraded_ratio),
    load: `${rate(group.acks_per_second)} ${against}`,
    delivery: percent(group.delivery_ratio),
  };
  for (const [id, text] of Object.entries(figures)) write($(id), text);
  $("members").classList.toggle("unknown", unknown);
  document.title = `${unknown ? "" : `${whole(members)} · `}${group.group} · Headcount`;
}

function staleness({ last_round_timestamp_seconds: observed, interval_seconds: interval }) {
  if (observed === null || sourceTime - observed < 3 * interval + 5) return "";
  return `Stale: no round has been observed since ${clock(observed)}. See the source's log.`;
}

function showState(reachable, notice) {
  document.body.classList.toggle("unreachable", !reachable);
  write($("state"), reachable ? "Live" : "Unreachable");
  write($("notice"), notice);
  $("notice").hidden = !notice;
}

function show() {
  const group = selected();
  $("content").hidden = !group;
  if (!group) return;
  showGroups(group);
  showFigures(group);
  showBars($("labels"), group.label_members);
  const shared = Object.entries(portDrops).map(([reason, n]) => [`${reason} (any group)`, n]);
  showBars($("drops"), { ...group.packets_dropped, ...Object.fromEntries(shared) });
  if (history?.group === group.group) drawCharts();
  else for (const chart of document.querySelectorAll(".chart")) chart.replaceChildren();
}

// The source

async function ask(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(`${path} answered ${response.status}`);
  // Staleness goes by the source's clock, as the viewer's may be wrong.
  sourceTime = (Date.parse(response.headers.get("Date")) || Date.now()) / 1000;
  return response.json();
}

async function load() {
  ({ groups, packets_dropped: portDrops } = await ask("api/v1/groups"));
  const { group, polls_total: polls, last_round_timestamp_seconds: observed } = selected();
  const round = `${group} ${polls} ${Math.round(observed)}`;
  if (round !== historyRound) {
    history = await ask(`api/v1/history?group=${encodeURIComponent(group)}`);
    historyRound = round;
  }
}

async function refresh() {
  try {
    await load();
  } catch {
    const since = lastHeard ? ` These figures are from ${clock(lastHeard)}.` : "";
    showState(false, `The source is unreachable.${since} Trying again.`);
    document.title = "Unreachable · Headcount";
    return;
  }
  lastHeard = Date.now() / 1000;
  showState(true, staleness(selected()));
  show();
}

async function keepRefreshing() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keepRefreshing, REFRESH_MS);
  }
}

function point(at) {
  pointer = at;
  drawCharts();
}

for (const chart of document.querySelectorAll(".chart")) {
  chart.addEventListener("pointermove", (event) => point({ chart, x: event.clientX }));
  chart.addEventListener("pointerleave", () => point(null));
}
$("filter").addEventListener("input", () => showGroups(selected()));
addEventListener("resize", drawCharts);
addEventListener("hashchange", () => {
  show();
  refresh();
});
keepRefreshing();
