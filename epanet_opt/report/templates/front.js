function makeFront(front, paint) {
  const svg = byId("front"), [xs, ys, third] = front.values, existing = front.existing;
  const [across, up] = axes(svg, [xs, ys].map((values, axis) => existing ? [...values, existing.values[axis]] : values), front.names, 350);
  const [least, most] = extent(third ?? []), points = xs.map((x, i) => [across(x), up(ys[i])]);
  if (third) label(svg, 865, 14, "end", `${words.colour}: ${front.names[2]}, ${show(least)} – ${show(most)}`);
  points.forEach(([cx, cy], i) => draw(svg, "circle", { cx, cy, r: 3, fill: third ? colour((third[i] - least) / (most - least || 1)) : BLUE }));
  if (existing) {
    const [x, y] = [across(existing.values[0]), up(existing.values[1])], side = x > 700 ? -1 : 1;
    draw(svg, "path", { d: `M${x - 6},${y - 6}l12,12m0,-12l-12,12`, stroke: RED, "stroke-width": 3 });
    label(svg, x + 12 * side, y + 4, side > 0 ? "start" : "end", words.existing + (existing.feasible ? "" : words.notFeasible), { fill: RED });
  }
  const ring = draw(svg, "circle", { r: 8, fill: "none", stroke: ORANGE, "stroke-width": 3 });

  // A member has a letter for each pipe: twice the number of its size, and one more if it is a work.
  function choose(i) {
    ["cx", "cy"].forEach((name, axis) => ring.setAttribute(name, points[i][axis]));
    const values = front.names.map((name, k) => `${name} ${show(front.values[k][i])}`).join("; ");
    byId("member").textContent = `${words.member} ${i + 1}${i + 1 === front.knee ? ` (${words.knee})` : ""}: ${values}`;
    byId("command").textContent = front.command.join(i + 1);
    const codes = [...front.designs[i]].map((letter) => letter.codePointAt(0) - 63);
    paint({
      name: "diameter",
      title: `${words.diameter} (${data.units.diameter})`,
      values: codes.map((code) => front.sizes[code >> 1] || null),
      scale: front.sizes.filter(Boolean),
      works: codes.flatMap((code, pipe) => code & 1 ? [pipe] : []),
    });
  }
  svg.addEventListener("click", (event) => choose(nearest(points, pointer(svg, event))));
  choose(front.knee - 1);
}
