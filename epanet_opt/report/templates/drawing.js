const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent), words = data.words;
const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [222, 196, 20]];
const INK = "#1c2833", BLUE = "#1f6aa5", ORANGE = "#e08214", RED = "#c0392b", FAILING = "#f1948a", GRID = "#e5e8eb";
// In pixels, about their middles. A pump points along its link.
const SYMBOLS = {
  reservoir: ["M-9,-6H9L5,6H-5Z", BLUE],
  tank: ["M-7,-8H7V3H3V9H-3V3H-7Z", BLUE],
  pump: ["M7,0A7,7 0 1 1 -7,0A7,7 0 1 1 7,0M-3.5,-6L7,0L-3.5,6Z", "#fff"],
  valve: ["M-7,-5V5L7,-5V5Z", "#fff"],
  chamber: ["M-6,-6H6V6H-6ZM-6,-1H6", "#aed6f1"],
  critical: ["M10,0A10,10 0 1 1 -10,0A10,10 0 1 1 10,0", "none", RED],
};

function colour(share) {
  const at = Math.min(Math.max(share, 0), 0.999) * (RAMP.length - 1), low = Math.floor(at);
  return `rgb(${RAMP[low].map((value, i) => Math.round(value + (at - low) * (RAMP[low + 1][i] - value)))})`;
}

function draw(parent, tag, attributes, text) {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

function symbol(parent, kind, transform) {
  const [d, fill, stroke = INK] = SYMBOLS[kind];
  draw(parent, "path", { d, fill, stroke, "stroke-width": kind === "critical" ? 3 : 1.4, transform, class: kind });
}

// A key is drawn, as a printer leaves out backgrounds. Its sample is a symbol's name, or the attributes of a line.
function key(legend, sample, label) {
  const entry = legend.appendChild(document.createElement("span")), box = sample && draw(entry, "svg", { viewBox: "-13 -12 26 24" });
  if (typeof sample === "string") symbol(box, sample, "");
  else if (sample) draw(box, "path", { d: "M-12,0H12", "stroke-width": 8, ...sample });
  entry.append(label);
}

function show(value) {
  if (value === null || value === undefined) return words.none;
  const digits = value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 10 ? 4 : 2 });
  return digits.replace(/[,.]/g, (mark) => data.marks[mark === "," ? 0 : 1]);
}

const extent = (values) => values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
const pointer = (svg, event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
const label = (svg, x, y, anchor, text, more = {}) => draw(svg, "text", { x, y, "text-anchor": anchor, fill: INK, ...more }, text);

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

// Draw a grid and its labels in a picture 900 wide, down to `bottom`. Return where values go across, and up.
function axes(svg, values, names, bottom) {
  const [[xs, across], [ys, up]] = [[85, 865], [bottom, 25]].map(([from, to], axis) => {
    const steps = roundSteps(...extent(values[axis]), 8);
    return [steps, (value) => from + (to - from) * (value - steps[0]) / (steps.at(-1) - steps[0])];
  });
  for (const x of xs) {
    draw(svg, "path", { d: `M${across(x)},25V${bottom}`, stroke: GRID });
    label(svg, across(x), bottom + 18, "middle", show(x));
  }
  for (const y of ys) {
    draw(svg, "path", { d: `M85,${up(y)}H865`, stroke: GRID });
    label(svg, 77, up(y) + 4, "end", show(y));
  }
  label(svg, 475, bottom + 40, "middle", names[0]);
  label(svg, -(bottom + 25) / 2, 16, "middle", names[1], { transform: "rotate(-90)" });
  return [across, up];
}
