// One class for each distinct value if they are few, as diameters are; otherwise round intervals.
function classes(values, distinctly) {
  const sorted = [...new Set(values.filter((value) => value !== null))].sort((a, b) => a - b);
  if (sorted.length <= (distinctly ? 24 : 1)) return sorted.map((value) => ({ top: value, label: show(value) }));
  // The first and last class take a twentieth each, so that a few wild values do not give all others one colour.
  const tail = Math.floor(sorted.length / 20), steps = roundSteps(sorted[tail] ?? 0, sorted.at(-1 - tail) ?? 1, 7);
  return steps.slice(1).map((top, i) => i === steps.length - 2
    ? { top: Infinity, label: `${words.over} ${show(steps[i])}` } : { top, label: i ? `${show(steps[i])} … ${show(top)}` : `${words.upTo} ${show(top)}` });
}

// Return the function that paints a layer. `onPick` is told of a node that is clicked.
function makeMap(map, onPick) {
  const svg = byId("map"), legend = byId("legend"), thin = map.linkIds.length > 1500 ? 0.5 : 1;
  const [pipes, signs] = [draw(svg, "g", { class: "pipes" }), draw(svg, "g", {})];
  const routes = map.ends.map(([a, b], link) => [map.places[a], ...(map.bends[link] ?? []), map.places[b]]);
  const halves = routes.map((route) => [route[(route.length >> 1) - 1], route[route.length >> 1]]);
  const middles = halves.map(([a, b]) => [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2]);
  const lines = (links) => links.map((link) => "M" + routes[link].join("L")).join("");
  const dots = (nodes) => nodes.map((node) => `M${map.places[node]}h0`).join("");
  const stroke = (d, paint, width, more = {}) => draw(pipes, "path", { d, stroke: paint, "stroke-width": width * thin, ...more });
  let view, layer, grabbed, hasMoved;

  // Symbols and IDs keep their size on the screen. An ID is left out where it would cover another.
  function putSigns() {
    const pixel = Math.max(view[2] / svg.clientWidth, view[3] / svg.clientHeight), taken = new Set();
    const at = ([x, y], size = 1) => `translate(${x},${y}) scale(${pixel * size})`, small = thin < 1 ? 0.75 : 1;
    signs.replaceChildren();
    for (const [kind, links] of Object.entries(map.onLinks)) for (const link of links) {
      const [a, b] = halves[link], turn = kind === "chamber" ? 0 : Math.atan2(b[1] - a[1], b[0] - a[0]) * 180 / Math.PI;
      symbol(signs, kind, `${at(middles[link], small)} rotate(${turn})`);
    }
    for (const [kind, nodes] of Object.entries(map.atNodes)) for (const node of nodes) symbol(signs, kind, at(map.places[node], small));
    if (Number.isInteger(map.critical)) symbol(signs, "critical", at(map.places[map.critical]));
    for (const [name, points] of [["nodeIds", map.places], ["linkIds", middles]]) {
      for (let i = byId(name).checked ? points.length - 1 : -1; i >= 0; i--) {
        const [x, y] = [0, 1].map((axis) => (points[i][axis] - view[axis] - view[axis + 2] / 2) / pixel);
        const cells = Array.from({ length: map[name][i].length + 1 }, (_, k) => [0, 1].map((down) => `${Math.floor(x / 7) + k},${Math.floor(y / 7) + down}`)).flat();
        if (Math.abs(x) > svg.clientWidth / 2 || Math.abs(y) > svg.clientHeight / 2 || cells.some((cell) => taken.has(cell))) continue;
        cells.forEach((cell) => taken.add(cell));
        label(signs, 6, -6, "start", map[name][i], { transform: at(points[i]), class: name });
      }
    }
  }

  function look(box) {
    svg.setAttribute("viewBox", (view = box).join(" "));
    putSigns();
  }

  function paint(chosen = layer) {
    layer = chosen;
    pipes.replaceChildren();
    legend.replaceChildren();
    key(legend, null, layer.title);
    const works = new Set(byId("marks")?.checked ? layer.works ?? map.works : []);
    stroke(lines([...routes.keys()]), "#aab4bb", 1.2);
    if (works.size) [[INK, 13], ["#ffc46b", 11]].forEach(([edge, width]) => stroke(lines([...works]), edge, width, { class: "works" }));
    if (map.failing?.length) stroke((layer.onNodes ? dots : lines)(map.failing), FAILING, layer.onNodes ? 20 : 11, { class: "failing" });
    const values = layer.onNodes ? layer.values.slice(0, map.junctions) : layer.values, isSize = layer.name === "diameter";
    const groups = classes(layer.scale ?? values, isSize).map((group) => ({ ...group, members: [] }));
    values.forEach((value, i) => value !== null && groups.find((group) => value <= group.top).members.push(i));
    groups.forEach((group, i) => {
      const share = i / Math.max(groups.length - 1, 1), width = layer.onNodes ? 9 : isSize ? 1.8 + 4 * share : 3;
      stroke((layer.onNodes ? dots : lines)(group.members), colour(share), width);
      if (group.members.length) key(legend, { stroke: colour(share), "stroke-width": width }, group.label);
    });
    for (const [kind, members] of Object.entries({ ...map.atNodes, ...map.onLinks })) if (members.length) key(legend, kind, words[kind]);
    if (works.size) key(legend, { d: "M-12,-5H12V5H-12Z", fill: "#ffc46b", stroke: INK, "stroke-width": 1 }, words.works);
    if (map.failing?.length) key(legend, { stroke: FAILING }, words.failing);
    if (Number.isInteger(map.critical)) key(legend, "critical", `${words.critical} ${map.nodeIds[map.critical]}`);
    document.querySelectorAll("[data-layer]").forEach((button) => button.classList.toggle("on", button.dataset.layer === layer.name));
  }

  svg.addEventListener("wheel", (event) => {
    event.preventDefault();
    const at = pointer(svg, event), factor = event.deltaY < 0 ? 0.8 : 1.25;
    look([at.x - (at.x - view[0]) * factor, at.y - (at.y - view[1]) * factor, view[2] * factor, view[3] * factor]);
  }, { passive: false });
  svg.addEventListener("pointerdown", (event) => { [grabbed, hasMoved] = [pointer(svg, event), false]; });
  svg.addEventListener("pointermove", (event) => {
    const at = pointer(svg, event);
    if (grabbed && event.buttons) {
      hasMoved = true;
      return look([view[0] + grabbed.x - at.x, view[1] + grabbed.y - at.y, view[2], view[3]]);
    }
    const i = nearest(layer.onNodes ? map.places : middles, at), name = layer.onNodes ? `${words.node} ${map.nodeIds[i]}` : `${words.link} ${map.linkIds[i]}`;
    byId("pointed").textContent = `${name}: ${layer.title} ${show(layer.values[i])}`;
  });
  svg.addEventListener("click", (event) => hasMoved || onPick?.(nearest(map.places.slice(0, map.junctions), pointer(svg, event))));
  for (const name of ["nodeIds", "linkIds"]) byId(name).onchange = putSigns;
  byId("marks")?.addEventListener("change", () => paint());
  addEventListener("resize", putSigns);
  (byId("fit").onclick = () => look([-50, -50, map.size[0] + 100, map.size[1] + 100]))();
  return paint;
}
