
// The trees: each node's blocks, with one column for each height. An arrow points from a block to its parent.

const TREE = { width: 168, height: 52, across: 194, down: 72, left: 8, top: 19, genesis: 70 };
const CONFIRMED_SHOWN = 1; // below a node's tip
const DISCARDED_SHOWN = 2; // at one height
const treeScale = run.lanes.length > 3 ? 0.82 : 1;

const STARTS = new Set(["restart", "restore"]);

const heightOf = (block) => run.blocks[block].height;

// nodesAt gives each node's state after the current step, with what it has confirmed and discarded so far.
function nodesAt(current) {
  const nodes = run.lanes.map((lane) => ({ id: lane.node, state: lane.state, ledger: [...(lane.ledger ?? [])], discarded: new Set() }));
  for (const step of run.steps.slice(0, current + 1)) {
    const node = nodes[step.lane];
    node.state = step.state ?? node.state;
    node.down = step.kind === "crash" || (node.down && !STARTS.has(step.kind));
    if (STARTS.has(step.kind) && step.state && !step.state.size) { // a restore cuts the ledger back
      node.ledger = node.ledger.filter((block) => heightOf(block) <= heightOf(node.state.tip));
    }
    node.ledger.push(...(step.confirmed ?? []));
    for (const { kind, block } of step.effects ?? []) {
      if (kind === "discarded") node.discarded.delete(block), node.discarded.add(block); // the newest comes last
    }
  }
  return nodes;
}

// heightsOf picks the columns, which all nodes share so that their blocks line up.
function heightsOf(nodes, noted) {
  const heights = new Set(noted.map(heightOf));
  for (const { state } of nodes) {
    const tip = heightOf(state.tip);
    const below = state.held?.length && heightOf(state.held[0].block) > tip + 1 ? 0 : CONFIRMED_SHOWN;
    for (let h = Math.max(tip - below, 0); h <= tip; h++) heights.add(h);
    for (const held of state.held ?? []) heights.add(heightOf(held.block));
  }
  return [...heights].sort((a, b) => a - b);
}

// itemsOf lists what to draw of one node, the blocks that it stands by first.
function itemsOf(node, columns, effects) {
  const items = new Map();
  const add = (block, style, lines) => {
    if (block >= 0 && !items.has(block) && columns.has(heightOf(block))) items.set(block, { block, style, lines });
  };
  const { state } = node;
  const preferred = new Set();
  for (let b = state.pref; b >= 0 && heightOf(b) > heightOf(state.tip); b = run.blocks[b].parent) preferred.add(b);
  const held = state.held ?? [];
  const isKept = (h) => h.round && !preferred.has(h.block);

  add(state.tip, "confirmed", ["confirmed"]);
  const ledger = new Map(node.ledger.map((block) => [heightOf(block), block]));
  for (const [height, block] of ledger) if (height < heightOf(state.tip)) add(block, "confirmed", ["confirmed"]);
  add(run.blocks.findIndex((b) => b.height === 0), "confirmed", []);
  for (const h of held) if (!isKept(h)) add(h.block, h.phase, linesOf(h));
  for (const h of held) if (isKept(h)) add(h.block, `${h.phase} kept`, linesOf(h, "kept"));

  const perHeight = new Map();
  for (const block of [...node.discarded].reverse()) {
    const count = perHeight.get(heightOf(block)) ?? 0;
    const wasConfirmed = node.ledger.includes(block);
    // Once a height is settled, its losers matter only in the step that discards them.
    const settled = heightOf(block) <= heightOf(state.tip) && !wasConfirmed && !effects.some((e) => e.block === block);
    if (items.has(block) || count === DISCARDED_SHOWN || settled) continue;
    perHeight.set(heightOf(block), count + 1);
    add(block, "discarded", wasConfirmed ? ["discarded", "after it was confirmed"] : ["discarded"]);
  }
  for (const { block } of effects) add(block, "absent", ["not held"]);
  for (const block of [state.pref, ...held.map((h) => run.blocks[h.block].parent)]) add(block, "absent", ["not held"]);
  return items;
}

function linesOf(held, status = held.phase === "agreement" ? "Agreement" : "Propagation") {
  if (held.phase === "confirmed") return ["confirmed"];
  if (held.round) {
    const lock = held.lock && held.lock !== held.round ? `, lock ${held.lock}` : "";
    return [`${status}, round ${held.round}`, `voters ${held.voters}${lock}`];
  }
  return [status, `count ${held.count}, streak ${held.streak ?? 0}/${run.psi}`];
}

// place gives each item a row: the top one if the node stands by it, and else its parent's or the next free one below.
function place(items) {
  const used = new Set();
  for (const item of [...items.values()].sort((a, b) => heightOf(a.block) - heightOf(b.block))) {
    const aside = /discarded|absent|kept/.test(item.style);
    item.row = aside ? items.get(run.blocks[item.block].parent)?.row ?? 0 : 0;
    while (used.has(`${heightOf(item.block)}/${item.row}`)) item.row++;
    used.add(`${heightOf(item.block)}/${item.row}`);
  }
}

function drawTrees(current) {
  const step = run.steps[current];
  const nodes = nodesAt(current);
  const details = (step?.breaks ?? []).map((b) => b.detail).join(" ");
  const blamed = details ? run.blocks.flatMap((b, i) => (b.height > 0 && details.includes(b.name) ? [i] : [])) : [];
  const heights = heightsOf(nodes, [...blamed, ...(step?.effects ?? []).map((e) => e.block)]);

  const columns = new Map();
  let width = TREE.left;
  heights.forEach((height, i) => {
    if ((heights[i - 1] ?? -1) !== height - 1) width += 16;
    columns.set(height, width);
    width += height === 0 ? TREE.genesis + TREE.across - TREE.width : TREE.across;
  });
  const box = byId("trees");
  box.replaceChildren(...nodes.map((node, lane) => {
    const acting = lane === step?.lane;
    return html("div", { class: classes("node", { acting, down: node.down }) },
      drawAbout(node), drawTree(node, { columns, width, blamed, effects: (acting && step.effects) || [] }));
  }));
  const focus = [".acting .blamed", ".acting .effect", ".acting .pref"].map((selector) => box.querySelector(selector)).find(Boolean);
  reveal(box, box.querySelector(".acting .about"));
  reveal(box, focus?.closest(".block"), 130);
}

function drawAbout({ id, state, down }) {
  return html("div", { class: "about" }, html("div", {}, html("b", {}, `node ${id}`),
    html("div", {}, down ? "stopped" : `${state.ticks} ${state.ticks === "1" ? "tick" : "ticks"}`),
    state.size && html("div", {}, `size ${state.size}`),
    state.role && html("div", {}, state.role)));
}

function drawTree(node, { columns, width, blamed, effects }) {
  const items = itemsOf(node, columns, effects);
  place(items);
  let rows = 1;
  for (const item of items.values()) {
    item.x = columns.get(heightOf(item.block));
    item.y = TREE.top + item.row * TREE.down;
    item.width = heightOf(item.block) === 0 ? TREE.genesis : TREE.width;
    item.pref = item.block === node.state.pref;
    item.blamed = blamed.includes(item.block);
    item.effect = effects.findLast((e) => e.block === item.block)?.kind;
    rows = Math.max(rows, item.row + 1);
  }
  const all = [...items.values()];
  const height = rows * TREE.down + 8;
  return svg("svg", { width: width * treeScale, height: height * treeScale, viewBox: `0 0 ${width} ${height}` },
    all.map((item) => drawEdge(item, items.get(run.blocks[item.block].parent))), all.map(drawBlock));
}

function drawEdge(item, parent) {
  const y = item.y + TREE.height / 2;
  if (!parent) return heightOf(item.block) > 0 && svg("text", { class: "gap", x: item.x - 15, y }, "…");
  const [x2, y2] = [parent.x + parent.width + 1, parent.y + TREE.height / 2 + (parent.y === item.y ? 0 : 12 * Math.sign(item.y - parent.y))];
  return svg("line", { class: classes("edge", { faint: /discarded|absent/.test(item.style) }), x1: item.x, y1: y, x2, y2 });
}

function drawBlock(item) {
  const b = run.blocks[item.block];
  const text = (style, x, y, content) => svg("text", { class: style, x, y }, content);
  const body = b.height === 0
    ? [text("title", 9, 30, "genesis")]
    : [
      text("title", 7, 18, `block ${b.height} of node ${b.proposer}`), text("small hash", item.width - 6, 32, b.hash),
      ...item.lines.map((line, i) => text("small", 7, 32 + 13 * i, line)),
    ];
  return svg("g", { class: `block ${item.style}`, transform: `translate(${item.x} ${item.y})` },
    svg("title", {}, b.name),
    item.blamed && svg("rect", { class: "blamed", x: -3.5, y: -3.5, width: item.width + 7, height: TREE.height + 7, rx: 8 }),
    svg("rect", { class: "box", width: item.width, height: TREE.height, rx: 5 }),
    body,
    item.effect && drawTag("effect", 4, item.effect),
    item.pref && drawTag("pref", item.width - 54, "B_pref"));
}

function drawTag(style, x, label) {
  const width = 12 + label.length * 6.2;
  return svg("g", { class: `tag ${style}`, transform: `translate(${x} -12)` },
    svg("rect", { width, height: 16, rx: 8 }), svg("text", { x: width / 2, y: 11 }, label));
}
