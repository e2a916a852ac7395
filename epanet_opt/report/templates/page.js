if (data.map) {
  // Where every pipe is new, marks would only hide the sizes.
  if (byId("marks")) byId("marks").checked = data.map.hasOldPipes;
  const paint = makeMap(data.map, data.profile && makeProfile(data.profile, data.map, data.layers[0].values));
  document.querySelectorAll("[data-layer]").forEach((button, i) => { button.onclick = () => paint(data.layers[i]); });
  if (data.front) makeFront(data.front, paint);
  else paint(data.layers[0]);
}
document.querySelectorAll("input[type=search]").forEach((input) => input.addEventListener("input", () => {
  const wanted = input.value.toLowerCase();
  for (const row of input.parentElement.querySelector("tbody").rows) row.hidden = !row.textContent.toLowerCase().includes(wanted);
}));
// Long tables are folded on the screen. On paper, they are shown, but for the very longest and those for looking up.
addEventListener("beforeprint", () => document.querySelectorAll("details:not(.lookup)").forEach((each) => {
  each.open ||= each.querySelector("tbody").rows.length <= 2000;
}));
