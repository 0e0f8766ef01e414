
// The lanes: one line for each node, one column for each step. Only the columns in view are drawn.

const LANES = { left: 76, top: 22, narrowest: 26, widest: 64 };
const laneHeight = run.lanes.length > 3 ? 25 : 38;

// A step's badge shows the gravest thing that it did.
const BADGES = [
  ["discarded", "discarded", "D"], ["decided", "decided", "C"], ["caught-up", "decided", "C"],
  ["agreed", "agreed", "A"], ["proposed", "proposed", "P"], ["adopted", "adopted", "+"],
];
const KIND_BADGES = {
  crash: ["crash", "■"], restart: ["crash", "R"], drop: ["drop", "×"], duplicate: ["drop", "2"],
  backup: ["drop", "B"], restore: ["crash", "↺"], abstain: ["crash", "?"],
};

const taken = new Set(run.steps.map((step) => step.cause));
let firstColumn = 0;

function badgeOf(step) {
  const badge = BADGES.find(([effect]) => step.effects?.some((e) => e.kind === effect));
  return badge ? badge.slice(1) : KIND_BADGES[step.kind];
}

function arrowHead(id) {
  const size = { markerWidth: 9, markerHeight: 9, markerUnits: "userSpaceOnUse" };
  return svg("marker", { id, viewBox: "0 0 10 10", refX: 9, refY: 5, orient: "auto", ...size }, svg("path", { d: "M0 1L10 5L0 9z" }));
}

// drawLanes draws the steps around the current one, which is -1 before the first.
function drawLanes(current) {
  const width = byId("lanes-box").clientWidth;
  const room = width - LANES.left - 8;
  const column = clamp(room / Math.max(run.steps.length, 1), LANES.narrowest, LANES.widest);
  const count = Math.max(Math.floor(room / column + 0.01), 1);
  const margin = Math.floor(count / 5);
  firstColumn = clamp(clamp(firstColumn, current + margin - count + 1, current - margin), 0, Math.max(run.steps.length - count, 0));

  const view = {
    current, column, width, first: firstColumn, end: Math.min(firstColumn + count, run.steps.length),
    height: LANES.top + run.lanes.length * laneHeight + 4,
    x: (i) => LANES.left + (i - firstColumn + 0.5) * column,
    y: (lane) => LANES.top + (lane + 0.5) * laneHeight,
  };
  const shown = Array.from({ length: view.end - view.first }, (_, i) => view.first + i);
  const picture = fill(byId("lanes"), { width, height: view.height }, []);
  picture.replaceChildren(
    svg("defs", {}, ["head-push", "head-pull", "head-edge"].map(arrowHead)),
    svg("g", {}, shown.map((i) => drawColumn(view, i))),
    svg("g", { class: "drawing" },
      run.lanes.map((_, lane) => svg("line", { class: "lane", x1: 0, x2: width, y1: view.y(lane), y2: view.y(lane) })),
      drawOutages(view),
      run.steps.flatMap((_, i) => drawMessages(view, i)),
      shown.map((i) => drawDot(view, i)),
      svg("rect", { width: LANES.left - 4, height: view.height, fill: "#fff" }),
      run.lanes.map((lane, i) => svg("text", { class: "name", x: 16, y: view.y(i) + 4 }, `node ${lane.node}`))),
  );
  reveal(byId("lanes-box"), picture.querySelector(".dot.current"));
}

function drawColumn(view, i) {
  const step = run.steps[i];
  const numbered = i < 999 || i % 2 === 1;
  return svg("g", { "data-position": i + 1 },
    svg("rect", {
      class: classes("column", { current: i === view.current, broken: step.breaks }),
      x: view.x(i) - view.column / 2, width: view.column, height: view.height,
    }, svg("title", {}, `${step.label}: ${step.text}`)),
    numbered && svg("text", { class: "number drawing", x: view.x(i), y: 14 }, i + 1));
}

function drawOutages(view) {
  const since = new Map();
  const lines = [];
  const draw = (lane, x2) =>
    lines.push(svg("line", { class: "outage", x1: Math.max(view.x(since.get(lane)), 0), x2: clamp(x2, 0, view.width), y1: view.y(lane), y2: view.y(lane) }));
  run.steps.slice(0, view.end).forEach((step, i) => {
    if (step.kind === "crash") since.set(step.lane, i);
    if (STARTS.has(step.kind) && since.has(step.lane)) {
      if (i >= view.first) draw(step.lane, view.x(i));
      since.delete(step.lane);
    }
  });
  for (const lane of since.keys()) draw(lane, view.width);
  return lines;
}

// drawMessages draws the message that step i takes, and a stub for one that it sends and nobody takes.
function drawMessages(view, i) {
  const step = run.steps[i];
  const inView = (k) => k >= view.first && k < view.end;
  const arrows = [];
  if (step.cause >= 0 && (inView(i) || inView(step.cause))) {
    const sender = run.steps[step.cause];
    const flags = { lost: step.kind === "drop", future: step.cause > view.current, current: i === view.current || step.cause === view.current };
    arrows.push(arrow(classes(`message ${sender.send.kind}`, flags), view.x(step.cause), view.y(sender.lane), view.x(i), view.y(step.lane), step.breaks ? 14 : badgeOf(step) ? 10 : 5));
  }
  if (step.send && !taken.has(i) && inView(i)) {
    const down = step.send.lane > step.lane ? 1 : -1;
    const flags = { lost: true, future: i > view.current, current: i === view.current };
    arrows.push(arrow(classes(`message ${step.send.kind}`, flags), view.x(i), view.y(step.lane), view.x(i) + 14, view.y(step.lane) + down * laneHeight * 0.55, 0));
  }
  return arrows;
}

// arrow is straight when short. A long one bends, so that it leaves and meets the lanes steeply and misses their dots.
function arrow(style, x1, y1, x2, y2, shortBy) {
  const long = x2 - x1 > 150;
  const bend = Math.sign(y2 - y1) * laneHeight * 0.7;
  const [fromX, fromY] = long ? [x2 - 30, y2 - bend] : [x1, y1];
  const part = 1 - shortBy / Math.hypot(x2 - fromX, y2 - fromY);
  const end = `${fromX + (x2 - fromX) * part} ${fromY + (y2 - fromY) * part}`;
  return svg("path", { class: style, d: `M${x1} ${y1}` + (long ? `C${x1 + 30} ${y1 + bend} ${fromX} ${fromY} ${end}` : `L${end}`) });
}

function drawDot(view, i) {
  const step = run.steps[i];
  const [style, letter] = badgeOf(step) ?? ["plain"];
  return svg("g", {
    class: classes(`dot ${style}`, { future: i > view.current && !step.breaks, current: i === view.current }),
    transform: `translate(${view.x(i)} ${view.y(step.lane)})`,
  },
  svg("circle", { r: letter ? 8 : 3.5 }),
  letter && svg("text", { y: 3.5 }, letter),
  step.breaks && svg("circle", { class: "ring", r: 11.5 }));
}
