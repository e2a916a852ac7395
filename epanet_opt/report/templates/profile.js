const LINES = {
  static: { stroke: RED, "stroke-width": 1.4, "stroke-dasharray": "8 4" },
  grade: { stroke: BLUE, "stroke-width": 2.2 },
  minimum: { stroke: ORANGE, "stroke-width": 1.6, "stroke-dasharray": "2 3" },
  ground: { stroke: "#7b5e3b", "stroke-width": 1.6 },
};
const CLASS_FILLS = ["#eaf2f8", "#d5f5e3", "#fdebd0", "#e8daef", "#fadbd8", "#d6dbdf"];

// Return the function that draws the profile to a junction, along the links that bring each node most water.
function makeProfile(profile, map, diameters) {
  const svg = byId("profile"), legend = byId("profileLegend"), select = byId("end"), bottom = 305;
  const above = profile.feeder.map((link, node) => link < 0 ? -1 : map.ends[link][0] + map.ends[link][1] - node), feeding = new Set(above);
  const ratings = [...new Set(profile.classes)].filter((each) => each !== null).sort((a, b) => a - b);
  const fillOf = (rating) => rating === null || rating === undefined ? "#fff" : CLASS_FILLS[ratings.indexOf(rating) % CLASS_FILLS.length];

  function pathTo(end) {
    const nodes = new Set([end]);
    for (let node = above[end]; node >= 0 && !nodes.has(node); node = above[node]) nodes.add(node);
    return [...nodes].reverse();
  }

  // A strip under the chart, with one box for each run of one product.
  function putPipes(links, xs) {
    const runs = [];
    links.forEach((link, i) => {
      const product = profile.product[link], name = profile.names[product] ?? show(diameters[link]);
      if (runs.at(-1)?.name === name) runs.at(-1).to = xs[i + 1];
      else if (profile.lengths[link]) runs.push({ name, size: show(diameters[link]), rating: profile.classes[product], from: xs[i], to: xs[i + 1] });
    });
    for (const { name, size, rating, from, to } of runs) {
      draw(draw(svg, "rect", { x: from, y: 358, width: to - from, height: 24, fill: fillOf(rating), stroke: "#66737f" }), "title", {}, name);
      label(svg, (from + to) / 2, 374, "middle", [name, size].find((text) => 6.2 * text.length < to - from) ?? "", { "font-size": 11 });
    }
    label(svg, 77, 374, "end", `Ø (${data.units.diameter})`);
    for (const rating of ratings.filter((each) => runs.some((run) => run.rating === each))) {
      key(legend, { d: "M-12,-7H12V7H-12Z", fill: fillOf(rating), stroke: "#66737f", "stroke-width": 1 }, `${words.class} ${show(rating)} ${data.units.pressure}`);
    }
  }

  function putNames(nodes, xs, ys) {
    let free = 900;
    for (let i = nodes.length - 1; i >= 0; i--) {
      const half = 3.4 * map.nodeIds[nodes[i]].length + 4;
      if (i < nodes.length - 1 && (xs[i] + half > free || map.onLinks.chamber.includes(profile.feeder[nodes[i]]))) continue;
      draw(svg, "circle", { cx: xs[i], cy: ys[i], r: 2.2, fill: INK });
      label(svg, xs[i], ys[i] + 16, "middle", map.nodeIds[nodes[i]], { "font-size": 11 });
      free = xs[i] - half;
    }
  }

  function drawTo(end) {
    const nodes = pathTo(end), links = nodes.slice(1).map((node) => profile.feeder[node]), along = [0], unit = ` (${data.units.length})`;
    for (const link of links) along.push(along.at(-1) + profile.lengths[link]);
    const levels = Object.keys(LINES).map((name) => nodes.map((node) => profile.levels[name][node] ?? null));
    svg.replaceChildren();
    legend.replaceChildren();
    const [low, high] = extent(levels.flat().filter((level) => level !== null)), roomForNames = (high - low) / 12;
    const [across, up] = axes(svg, [along, [low - roomForNames, high]], [words.distance + unit, words.level + unit], bottom);
    const xs = along.map(across);
    Object.entries(LINES).forEach(([name, style], k) => {
      // A line stops where a node has no such level, and a level that stands alone is a tick.
      const has = (i) => (levels[k][i] ?? null) !== null, at = (i) => `${xs[i]},${up(levels[k][i])}`;
      const step = (i) => name === "static" ? `H${xs[i]}` : "";  // Water at rest is level.
      const d = nodes.map((_, i) => !has(i) ? "" : has(i - 1) ? `${step(i)}L${at(i)}` : has(i + 1) ? `M${at(i)}` : `M${at(i)}m-8,0h16`).join("");
      if (!d) return;
      draw(svg, "path", { d, fill: "none", class: name, ...style });
      key(legend, style, words[name]);
    });
    const ground = levels.at(-1).map(up);
    for (const [kind, members] of Object.entries(map.onLinks)) {
      links.forEach((link, i) => members.includes(link) && symbol(svg, kind, `translate(${xs[i + 1]},${ground[i + 1]})`));
    }
    putNames(nodes, xs, ground);
    putPipes(links, xs);
    if (![...select.options].some((option) => option.value === `${end}`)) select.add(new Option(map.nodeIds[end], end), 0);
    [select.value, byId("profileEnd").textContent] = [end, map.nodeIds[end]];
  }

  above.forEach((_, node) => feeding.has(node) || select.add(new Option(map.nodeIds[node], node)));
  select.onchange = () => drawTo(Number(select.value));
  drawTo(map.critical ?? Number(select.value));
  return drawTo;
}
