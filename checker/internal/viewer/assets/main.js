
// The controls. A position counts the steps taken, so 0 is the start.

const LIST_REACH = 40;
const breakPositions = run.steps.flatMap((step, i) => (step.breaks ? [i + 1] : []));
let position = 0;

function go(to) {
  position = clamp(to, 0, run.steps.length);
  byId("slider").value = position;
  byId("position").textContent = `${position} / ${run.steps.length}`;
  drawCaption(run.steps[position - 1]);
  drawLanes(position - 1);
  drawTrees(position - 1);
  drawList(position - 1);
}

function drawCaption(step) {
  const start = run.steps.length ? "Press → to take the first step." : "There are no steps to show.";
  byId("caption").replaceChildren(
    html("p", {}, html("span", { class: "label" }, step?.label ?? "start"), step?.text ?? start),
    ...(step?.breaks ?? []).map((b) =>
      html("p", { class: "break" }, html("b", {}, `${b.invariant} breaks: `), `${b.detail}. `, html("span", { class: "demand" }, b.demand))));
}

// drawList tells the story around the current step, with each run of uneventful steps folded into one line.
function drawList(current) {
  const lines = [];
  run.steps.forEach((step, i) => {
    const quiet = !step.eventful && i !== current;
    if (quiet && lines.at(-1)?.quiet) lines.at(-1).count++;
    else lines.push({ i, step, quiet, count: 1 });
  });
  const middle = Math.max(lines.findIndex((line) => line.i === current), 0);
  byId("list").replaceChildren(...lines.slice(Math.max(middle - LIST_REACH, 0), middle + LIST_REACH).map(({ i, step, count }) =>
    html("li", { class: classes("", { current: i === current, quiet: count > 1, eventful: step.eventful, broken: step.breaks }), "data-position": i + 1 },
      html("span", {}, i + 1), html("span", {}, count > 1 ? `${count} steps that change no block` : step.text))));
  reveal(byId("list").parentElement, byId("list").querySelector(".current"));
}

const KEYS = {
  ArrowRight: () => position + 1,
  ArrowLeft: () => position - 1,
  ArrowDown: () => run.steps.findIndex((step, i) => i >= position && step.eventful) + 1 || run.steps.length,
  ArrowUp: () => run.steps.findLastIndex((step, i) => i < position - 1 && step.eventful) + 1,
  PageDown: () => position + 25,
  PageUp: () => position - 25,
  Home: () => 0,
  End: () => run.steps.length,
  b: () => breakPositions.find((p) => p > position) ?? breakPositions[0] ?? position,
};

document.addEventListener("keydown", (event) => {
  const move = KEYS[event.key === "B" ? "b" : event.key];
  if (!move || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  go(move());
});
document.addEventListener("click", (event) => {
  const target = event.target.closest("[data-key], [data-position]")?.dataset;
  if (target) go(target.key ? KEYS[target.key]() : Number(target.position));
});
byId("slider").addEventListener("input", (event) => go(Number(event.target.value)));
window.addEventListener("resize", () => go(position));

// page.html#12 opens at that position. Otherwise the page opens at the first break.
const openPage = () => go(/^#\d+$/.test(location.hash) ? Number(location.hash.slice(1)) : breakPositions[0] ?? 0);
window.addEventListener("hashchange", openPage);

byId("slider").max = run.steps.length;
for (const p of breakPositions) {
  byId("marks").append(html("i", { style: `left: ${(100 * p) / run.steps.length}%` }));
  for (const b of run.steps[p - 1].breaks) byId("breaks").append(html("button", { "data-position": p }, `${b.invariant} at ${p}`));
}
openPage();
