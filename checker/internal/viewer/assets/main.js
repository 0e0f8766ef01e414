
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

function drawList(current) {
  const first = Math.max(current - LIST_REACH, 0);
  byId("list").replaceChildren(...run.steps.slice(first, current + LIST_REACH).map((step, i) =>
    html("li", { class: classes("", { current: first + i === current, eventful: step.eventful, broken: step.breaks }), "data-position": first + i + 1 },
      html("span", {}, first + i + 1), html("span", {}, step.text))));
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
