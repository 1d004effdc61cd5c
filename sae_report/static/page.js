// Sets the page to one unit or to all, and draws it a piece at a time so that it stays responsive.

const ROWS = rowsOf(DATA.areas, Object.keys(DATA.areas));
let waiting = [], timer = null, shownName = null;

function drawNext() {
  waiting.shift()?.();
  if (waiting.length) timer = setTimeout(drawNext);
  else document.body.dataset.drawn = shownName;
}

function describe({ unit, summary, rows }) {
  const several = DATA.units.length > 1, card = $("unit-card"), validation = $("validation-note");
  for (const label of document.querySelectorAll(".scope")) label.textContent = several ? (unit ? unit.name : "all units") : "";
  card.hidden = !(unit && several);
  if (validation) {
    validation.hidden = card.hidden;
    validation.textContent = "Each rule is checked on all units together: one that passed holds for every row of this unit to which it applies.";
  }
  if (!card.hidden) {
    const fit = { own: "with a fit of its own", pooled: "with the pooled fit", direct: "published as direct estimates" }[unit.fit];
    card.replaceChildren(
      make("h2", {}, unit.name, make("small", {}, `${counted(unit.areas, "area")}, ${fit}. `, make("a", { href: "#unit=" }, "Show all units"))),
      ...(unit.reasons.length ? unit.reasons : ["Nothing here needs a look."]).map((text) => make("span", { className: "reason" }, text)),
      make("code", { className: "command" }, unit.command));
  }
  const drawn = Math.min(rows.length, MAX_POINTS);
  $("thinning").hidden = drawn === summary.areas;
  $("thinning").textContent = `The scatter plots draw at most ${figure(drawn)} of the ${figure(summary.areas)} areas: the most extreme, and a sample of the rest, so their tails look denser than they are. Curves and counts use all areas.`;
}

function show(name) {
  const unit = DATA.all.units === 1 ? DATA.units[0] : DATA.units.find((each) => each.name === name);
  const view = { unit, summary: unit || DATA.all, rows: unit ? ROWS.filter((row) => row.unit === unit.name) : ROWS };
  shownName = unit && name ? unit.name : "";
  $("scope").value = shownName;
  delete document.body.dataset.drawn;
  describe(view);
  for (const fill of TABLES) fill(view);
  waiting = [...CHARTS.slice(0, 4), maps, ...CHARTS.slice(4)].map((draw) => () => draw(view));
  clearTimeout(timer);
  timer = setTimeout(drawNext);
}

function followLink() {
  const name = new URLSearchParams(location.hash.slice(1)).get("unit");
  if (name === null && shownName !== null) return;
  show(name || "");
  if (name !== null) ($("unit-card").hidden ? $("precision") : $("unit-card")).scrollIntoView();
}

$("scope").append(...DATA.units.map((unit) => make("option", { value: unit.name }, unit.name + (unit.reasons.length ? " ▲" : ""))));
$("scope").onchange = () => {
  // Someone who is comparing units in one section stays there.
  const name = $("scope").value;
  if ($("precision").getBoundingClientRect().top > 200) location.hash = unitLink(name);
  else {
    history.replaceState(null, "", unitLink(name));
    show(name);
  }
};
$("search").oninput = $("flag").onchange = () => listAreas();
$("previous").onclick = () => listAreas(listing.page - 1);
$("next").onclick = () => listAreas(listing.page + 1);
addEventListener("hashchange", followLink);
addEventListener("beforeprint", () => {
  while (waiting.length) drawNext();
  for (const details of document.querySelectorAll("details")) details.open = true;
});

seriesChart("jump-chart", { width: 250, height: 116, margin: { l: 36, r: 8, t: 6, b: 22 } });
followLink();
