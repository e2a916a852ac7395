"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [222, 196, 20]];
const RED = "#c0392b", HALO = "#fbd9b0";

function colour(share) {
  const at = Math.min(Math.max(share, 0), 0.999) * (RAMP.length - 1), low = Math.floor(at);
  return `rgb(${RAMP[low].map((value, i) => Math.round(value + (at - low) * (RAMP[low + 1][i] - value)))})`;
}

function draw(parent, tag, attributes, text) {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

const show = (value) => value === null ? "none" : value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 10 ? 4 : 2 });
const extent = (values) => values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
const pointer = (svg, event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

function nearest(points, to) {
  const distance = ([x, y]) => (x - to.x) ** 2 + (y - to.y) ** 2;
  return points.reduce((best, point, i) => distance(point) < distance(points[best]) ? i : best, 0);
}

function roundSteps(low, high, count) {
  const rough = (high - low) / count || 1, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), steps = [];
  for (let i = Math.floor(low / step); i <= Math.ceil(high / step); i++) steps.push(Number((i * step).toPrecision(12)));
  return steps.length > 1 ? steps : [steps[0], steps[0] + step];
}

// One class for each distinct value if they are few, as diameters are; otherwise round intervals.
function classes(values, distinctly) {
  const sorted = [...new Set(values.filter((value) => value !== null))].sort((a, b) => a - b);
  if (distinctly && sorted.length <= 24) return sorted.map((value) => ({ top: value, label: show(value) }));
  const steps = roundSteps(sorted[Math.floor(sorted.length * 0.01)] ?? 0, sorted[Math.floor(sorted.length * 0.99)] ?? 1, 7);
  return steps.slice(1).map((top, i) => i === steps.length - 2
    ? { top: Infinity, label: `over ${show(steps[i])}` } : { top, label: `up to ${show(top)}` });
}

function makeMap(map) {
  const svg = byId("map"), thin = map.linkIds.length > 1500 ? 0.5 : 1;
  const routes = map.ends.map(([a, b], link) => [map.places[a], ...(map.bends[link] ?? []), map.places[b]]);
  const lines = (links) => links.map((link) => "M" + routes[link].join("L")).join("");
  const dots = (nodes) => nodes.map((node) => `M${map.places[node]}h0`).join("");
  const middles = routes.map((route) => [0, 1].map((axis) => (route[(route.length - 1) >> 1][axis] + route[route.length >> 1][axis]) / 2));
  let view, layer, onNodes, grabbed;
  const look = (box) => svg.setAttribute("viewBox", (view = box).join(" "));
  const fit = () => look([-30, -30, map.size[0] + 60, map.size[1] + 60]);
  const stroke = (d, paint, width, more = {}) => draw(svg, "path", { d, stroke: paint, "stroke-width": width, ...more });

  function key(paint, label) {
    const entry = byId("legend").appendChild(document.createElement("span"));
    if (paint) entry.appendChild(document.createElement("i")).style.background = paint;
    entry.append(label);
  }

  function paint(chosen = layer, name = layer.name) {
    layer = { ...chosen, name };
    onNodes = layer.onNodes;
    svg.replaceChildren();
    byId("legend").replaceChildren();
    key(null, layer.title);
    const marked = byId("marks")?.checked;
    if (marked) stroke(lines(map.changed), HALO, 11 * thin);
    stroke(lines([...routes.keys()]), "#aab4bb", 1.2 * thin);
    const values = onNodes ? layer.values.slice(0, map.junctions) : layer.values;
    const groups = classes(layer.scale ?? values, name === "diameter").map((group) => ({ ...group, members: [] }));
    values.forEach((value, i) => value !== null && groups.find((group) => value <= group.top).members.push(i));
    groups.forEach((group, i) => {
      const share = i / Math.max(groups.length - 1, 1);
      const width = onNodes ? 9 : name === "diameter" ? 1.8 + 4.5 * share : 3;
      stroke((onNodes ? dots : lines)(group.members), colour(share), width * thin);
      if (group.members.length) key(colour(share), group.label);
    });
    stroke(dots([...map.places.keys()].slice(map.junctions)), "#1c2833", 12, { style: "stroke-linecap: square" });
    key("#1c2833", "reservoir or tank");
    if (marked) key(HALO, "changed");
    if (Number.isInteger(map.critical)) {
      [[RED, 20], ["#fff", 13], [RED, 7]].forEach(([ring, width]) => stroke(dots([map.critical]), ring, width));
      key(RED, `critical node ${map.nodeIds[map.critical]}`);
    }
    document.querySelectorAll("[data-layer]").forEach((button) => button.classList.toggle("on", button.dataset.layer === name));
  }

  svg.addEventListener("wheel", (event) => {
    event.preventDefault();
    const at = pointer(svg, event), factor = event.deltaY < 0 ? 0.8 : 1.25;
    look([at.x - (at.x - view[0]) * factor, at.y - (at.y - view[1]) * factor, view[2] * factor, view[3] * factor]);
  }, { passive: false });
  svg.addEventListener("pointerdown", (event) => { grabbed = pointer(svg, event); });
  svg.addEventListener("pointermove", (event) => {
    const at = pointer(svg, event);
    if (grabbed && event.buttons) return look([view[0] + grabbed.x - at.x, view[1] + grabbed.y - at.y, view[2], view[3]]);
    const i = nearest(onNodes ? map.places : middles, at);
    byId("pointed").textContent = `${onNodes ? "Node " + map.nodeIds[i] : "Link " + map.linkIds[i]}: ${layer.title} ${show(layer.values[i])}`;
  });
  byId("fit").onclick = fit;
  byId("marks")?.addEventListener("change", () => paint());
  fit();
  return paint;
}

function makeFront(front, paint) {
  const svg = byId("front"), [xs, ys, third] = front.values, existing = front.existing;
  const scales = [xs, ys].map((values, axis) => {
    const steps = roundSteps(...extent(existing ? [...values, existing[front.names[axis]]] : values), 6);
    const [from, to] = axis ? [350, 25] : [80, 850];
    return { steps, place: (value) => from + (to - from) * (value - steps[0]) / (steps.at(-1) - steps[0]) };
  });
  const [across, up] = scales.map((scale) => scale.place);
  const label = (x, y, anchor, text, more = {}) => draw(svg, "text", { x, y, "text-anchor": anchor, fill: "#1c2833", ...more }, text);
  for (const x of scales[0].steps) {
    draw(svg, "path", { d: `M${across(x)},25V350`, stroke: "#e5e8eb" });
    label(across(x), 368, "middle", show(x));
  }
  for (const y of scales[1].steps) {
    draw(svg, "path", { d: `M80,${up(y)}H850`, stroke: "#e5e8eb" });
    label(72, up(y) + 4, "end", show(y));
  }
  label(465, 392, "middle", front.names[0]);
  label(-188, 16, "middle", front.names[1], { transform: "rotate(-90)" });
  const [least, most] = extent(third ?? []), points = xs.map((x, i) => [across(x), up(ys[i])]);
  if (third) label(850, 14, "end", `colour: ${front.names[2]}, from ${show(least)} (dark) to ${show(most)} (light)`);
  points.forEach(([cx, cy], i) => draw(svg, "circle", { cx, cy, r: 3, fill: third ? colour((third[i] - least) / (most - least || 1)) : "#1f6aa5" }));
  if (existing) {
    const [x, y] = [across(existing[front.names[0]]), up(existing[front.names[1]])];
    draw(svg, "path", { d: `M${x - 6},${y - 6}l12,12m0,-12l-12,12`, stroke: RED, "stroke-width": 3 });
    label(x + 12, y + 4, "start", existing.feasible ? "existing" : "existing (not feasible)", { fill: RED });
  }
  const ring = draw(svg, "circle", { r: 8, fill: "none", stroke: "#e08214", "stroke-width": 3 });

  function choose(i) {
    ["cx", "cy"].forEach((name, axis) => ring.setAttribute(name, points[i][axis]));
    const values = front.names.map((name, k) => `${name} ${show(front.values[k][i])}`).join(", ");
    byId("member").textContent = `Member ${i + 1}${i + 1 === front.knee ? " (the knee)" : ""}: ${values}`;
    byId("command").textContent = front.command.join(i + 1);
    const sizes = [...front.designs[i]].map((letter) => front.sizes[letter.codePointAt(0) - 63] || null);
    paint({ title: front.sizeTitle, values: sizes, scale: front.sizes.filter(Boolean) }, "diameter");
  }
  svg.addEventListener("click", (event) => choose(nearest(points, pointer(svg, event))));
  choose(front.knee - 1);
}

if (data.map) {
  const paint = makeMap(data.map);
  document.querySelectorAll("[data-layer]").forEach((button) => {
    button.onclick = () => paint(data.layers[button.dataset.layer], button.dataset.layer);
  });
  if (data.front) makeFront(data.front, paint);
  else document.querySelector("[data-layer]").click();
}
document.querySelectorAll("input[type=search]").forEach((input) => input.addEventListener("input", () => {
  const wanted = input.value.toLowerCase();
  for (const row of input.parentElement.querySelector("tbody").rows) row.hidden = !row.textContent.toLowerCase().includes(wanted);
}));
// Long tables are folded on the screen. On paper, all but the very longest are shown.
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((each) => {
  each.open ||= each.querySelector("tbody").rows.length <= 2000;
}));
