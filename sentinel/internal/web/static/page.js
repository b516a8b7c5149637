// Everything that comes from the sentinel enters the page as a text node, never as markup.

const POLL_MS = 500;
const TIMEOUT_MS = 3000;
const SLOTS = 16384;
const SHOWN_RANGES = 4;

const HEALTH = {
  healthy: { label: "Healthy", tone: "good" },
  degraded: { label: "Degraded", tone: "warn" },
  down: { label: "Primary down", tone: "bad" },
  failover: { label: "Failing over", tone: "warn" },
};
const STATE = {
  up: { label: "Up", tone: "good" },
  unreachable: { label: "Unreachable", tone: "warn" },
  down: { label: "Down", tone: "bad" },
};

const byId = (id) => document.getElementById(id);

function el(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children.flat().filter(Boolean));
  return node;
}

// show replaces a part only when it has changed, so that selections and focus survive.
function show(id, ...children) {
  const part = byId(id);
  const next = part.cloneNode(false);
  next.append(...children.flat().filter(Boolean));
  if (!part.isEqualNode(next)) part.replaceChildren(...next.childNodes);
}

const badge = ({ label, tone }) => el("span", `state ${tone}`, label);
const groupHash = (name) => `#${new URLSearchParams({ group: name })}`;
const shortId = (id) => id.slice(0, 8);
const clock = (time) =>
  new Date(time).toLocaleTimeString([], { hourCycle: "h23", hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 });
const duration = (ms) => (ms < 10000 ? `${ms} ms` : `${Math.round(ms / 1000)} s`);

function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(n, 1)) / 10));
  return `${(n / 1024 ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}

function facts(...pairs) {
  return el("dl", "facts", pairs.filter(Boolean).map(([name, value]) => el("div", "", el("dt", "", name), el("dd", "", String(value)))));
}

function table(headings, rows) {
  return el("table", "",
    el("thead", "", el("tr", "", headings.map((heading) => el("th", "", heading)))),
    el("tbody", "", rows.map((cells) => el("tr", "", cells.map((cell) => el("td", "", cell))))));
}

function groupLink(group, current) {
  const { label, tone } = HEALTH[group.health];
  const link = el("a", "", el("span", `state ${tone}`), el("bdi", "", group.name));
  link.href = groupHash(group.name);
  link.title = label;
  if (group.name === current?.name) link.setAttribute("aria-current", "page");
  return link;
}

function summary(group) {
  const up = group.sentinels.filter((s) => s.state === "up").length;
  return [
    el("div", "title", el("h1", "", el("bdi", "", group.name)), badge(HEALTH[group.health])),
    facts(
      ["Protection", group.protected ? group.writeSafety || "on" : "off"],
      ["Sentinels up", `${up} of ${group.sentinels.length}`],
      ["Quorum", group.quorum],
      ["Down after", duration(group.downAfterMs)],
      ["Config epoch", group.configEpoch]),
    group.note && el("p", "muted", `${group.protected ? "Failover blocked" : "Not protected"}: ${group.note}`),
  ];
}

function nodeCard(node, role, group) {
  const isReplica = role === "Replica";
  const age = node.infoAgeMs >= 1000 ? `${Math.floor(node.infoAgeMs / 1000)} s ago` : node.id ? "just now" : "never";
  return el("div", `node ${role.toLowerCase()} ${STATE[node.state].tone}`,
    el("div", "spread", el("span", "role", role, group.protected && (node.member ? " · member" : " · not a member")), badge(STATE[node.state])),
    el("div", "addr", node.addr),
    facts(
      isReplica ? ["Lag", node.lag === null ? "unknown" : bytes(node.lag)] : ["Offset", node.offset.toLocaleString()],
      isReplica && ["Priority", node.priority],
      ["Reported", age]),
    node.problem && el("p", "problem", node.problem),
    !node.problem && node.obstacle && el("p", "problem", `Cannot be promoted: ${node.obstacle}`));
}

function topology(group) {
  const replicas = (group.replicas ?? []).map((node) =>
    el("li", node.linked ? "" : "detached", nodeCard(node, "Replica", group)));
  return [
    nodeCard(group.primary, "Primary", group),
    replicas.length ? el("ul", "replicas", replicas) : el("p", "muted", "No replica is known, so there is nothing to fail over to."),
  ];
}

function sentinels(group) {
  const rows = group.sentinels.map((s) => [
    [
      el("div", "addr", shortId(s.id)),
      el("div", "muted", s.self ? "this sentinel" : s.addr, group.protected && !s.self && !s.voter && " · not a voter"),
      s.problem && el("p", "problem", s.problem),
    ],
    badge(STATE[s.state]),
    s.votedFor
      ? [el("div", "addr", shortId(s.votedFor)), el("div", "muted", `epoch ${s.voteEpoch}`)]
      : el("span", "muted", "none seen"),
  ]);
  return table(["Sentinel", "State", "Last vote"], rows);
}

// slotBar draws the slots from left to right. The shown group's stand out, and those that nobody serves are red.
function slotBar(cluster, group) {
  const parts = cluster.shards.flatMap((shard) => shard.ranges.map(([first, last]) => {
    const part = el("span", `${shard.serving ? "good" : "bad"} ${shard.name === group.name ? "own" : ""}`);
    part.style.left = `${(100 * first) / SLOTS}%`;
    part.style.width = `${(100 * (last - first + 1)) / SLOTS}%`;
    part.title = `${first}-${last}: ${shard.name}`;
    return part;
  }));
  return el("div", "slot-bar", parts);
}

function clusterSummary(cluster, group) {
  return [
    facts(
      ["Id", shortId(cluster.id)],
      ["Shards", cluster.shards.length],
      ["Slots assigned", `${cluster.assigned.toLocaleString()} of ${SLOTS.toLocaleString()}`],
      ["Not served", cluster.down.toLocaleString()],
      ["Moves", cluster.moves.length]),
    slotBar(cluster, group),
  ];
}

const brief = (items) => items.slice(0, SHOWN_RANGES).join(", ") + (items.length > SHOWN_RANGES ? ` and ${items.length - SHOWN_RANGES} more` : "");

function moves(cluster) {
  return cluster.moves.length > 0 && table(["Moving", "Slots", "Phase", "Keys"], cluster.moves.map((move) => [
    [el("bdi", "", move.from), " → ", el("bdi", "", move.to)],
    [move.count.toLocaleString(), el("div", "muted", brief(move.slots.split(",")))],
    badge({ label: move.phase, tone: "warn" }),
    move.phase === "sending" ? `${move.sent.toLocaleString()} of ${move.keys.toLocaleString()} sent` : move.keys.toLocaleString(),
  ]));
}

function shards(cluster) {
  return table(["Shard", "Primary", "Slots", "Keys"], cluster.shards.map((shard) => {
    const link = el("a", "", el("span", `state ${shard.serving ? "good" : "bad"}`), el("bdi", "", shard.name));
    link.href = groupHash(shard.name);
    return [
      [link, shard.note && el("p", "problem", shard.note)],
      el("span", "addr", shard.primary),
      [shard.slots.toLocaleString(), el("div", "muted", brief(shard.ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`))))],
      shard.keys === null ? el("span", "muted", "unknown") : shard.keys.toLocaleString(),
    ];
  }));
}

function failover(f) {
  const total = f.steps.at(-1).afterMs;
  return el("article", `failover ${f.to ? "good" : "bad"}`,
    el("div", "spread",
      el("span", "addr", f.from, f.to && ` → ${f.to}`),
      el("span", "muted", `${clock(f.began)} · ${f.to ? `took ${duration(total)}` : "no new primary yet"}`)),
    el("ol", "steps", f.steps.map((step) => el("li", "", el("span", "", step.label), el("span", "muted", `+${duration(step.afterMs)}`)))));
}

function eventRow(event) {
  return el("div", "event", el("time", "muted", clock(event.time)), el("b", "", event.type), el("bdi", "", event.payload));
}

function render(snap) {
  const { group, cluster } = snap;
  const groups = snap.groups ?? [];
  show("identity", `sentinel ${shortId(snap.id)} · epoch ${snap.epoch} · v${snap.version}`);
  show("groups", groups.length > 1 || !group ? groups.map((g) => groupLink(g, group)) : []);
  show("notices", [
    snap.saveError && `This sentinel cannot save its state, so it does not vote: ${snap.saveError}`,
    group?.quorumError,
    !group && (groups.length ? "There is no group by that name." : "This sentinel watches no group. Add one with SENTINEL MONITOR."),
  ].filter(Boolean).map((text) => el("p", "notice", text)));

  byId("group").hidden = !group;
  document.title = group ? `${group.name}: ${HEALTH[group.health].label} · Picket` : "Picket";
  if (!group) return;
  show("summary", summary(group));
  show("topology", topology(group));
  show("sentinels", sentinels(group));
  byId("cluster-panel").hidden = !cluster;
  if (cluster) {
    show("cluster", clusterSummary(cluster, group));
    show("moves", moves(cluster));
    show("shards", shards(cluster));
  }
  show("failovers", group.failovers?.map(failover) ?? el("p", "muted", "None among this sentinel's recent events."));
  show("events", (group.events ?? []).map(eventRow));
}

function setLive(live) {
  document.body.classList.toggle("stale", !live);
  byId("connection").className = `state ${live ? "good" : "bad"}`;
  show("connection", live ? "Live" : "Sentinel not answering");
}

async function poll() {
  let snap;
  try {
    const response = await fetch(`state.json?${location.hash.slice(1)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    snap = await response.json();
  } catch {
    // What is on the page stays, greyed, until the sentinel answers again.
  }
  setTimeout(poll, POLL_MS);
  setLive(Boolean(snap));
  if (snap) render(snap);
}

poll();
