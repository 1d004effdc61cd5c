// The tables of a view. A column is [heading, cell of a row, "number" to align it right].

const PAGE_ROWS = 25;
const DIAGNOSTICS = {
  brown_goodness_of_fit: ["Brown’s goodness of fit", "Wald statistic. Its p-value is not calibrated, so it never warns."],
  brown_interval_overlap: ["Brown’s interval overlap", "Share of areas whose intervals overlap. Its p-value is not calibrated, so it never warns."],
  outliers: ["Outlying areas", "How many Bonferroni’s test rejects. May warn."],
  normality: ["Normality", "Shapiro–Francia W′ of the residuals; 1 is normal. May warn."],
  pooled_goodness_of_fit: ["Fit of the pooled model", "Sum of squared residuals. May warn."],
  influence: ["Influential areas", "How many have a Cook’s distance above 1. A rule of thumb."],
  mean_model_groups: ["Grouped check, mean model", "Sum of the groups’ t². May warn."],
  variance_model_groups: ["Grouped check, variance model", "Sum of the groups’ t². May warn."],
  low_areas_share: ["Share of the lowest areas", "What the lowest third of the areas gives of the information on the area variance. May warn."],
  log_likelihood: ["Log-likelihood", "On the model’s scale."],
  aic: ["AIC", "Compares models for the same data and scale; smaller is better."],
  bic: ["BIC", "As AIC, with a larger penalty for each parameter."],
};
const described = (name) => DIAGNOSTICS[name] || [name.replace(/_/g, " "), ""];

function table(columns, rows) {
  const cells = (tag, content) => make("tr", {}, ...columns.map((column) => make(tag, { className: column[2] || "" }, content(column))));
  return make("div", { className: "scroll" }, make("table", {},
    make("thead", {}, cells("th", (column) => column[0])),
    make("tbody", {}, ...rows.map((row) => cells("td", (column) => column[1](row))))));
}

const numberAt = (heading, key, format = figure) => [heading, (row) => format(row[key]), "number", key];
const textAt = (heading, key) => [heading, (row) => row[key], "", key];
const note = (text) => make("p", { className: "note" }, text);
const warning = (text) => make("span", { className: "failed" }, text);

function grades({ summary }) {
  const stack = (name, counts) => [make("p", { className: "stack-name" }, name), make("div", { className: "stack" }, ...counts.map((count, grade) => {
    const part = swatch(GRADES[grade][1]);
    part.style.flex = `${count} 0 0`;
    return part;
  }))];
  const share = (side) => (grade) => `${figure(summary[side][grade])} (${percent(summary[side][grade] / summary.areas)})`;
  $("grades").replaceChildren(
    ...stack("From the survey alone", summary.before), ...stack("As released", summary.after),
    table([
      ["Flag", (grade) => make("span", { className: "legend" }, make("span", {}, swatch(GRADES[grade][1]), GRADES[grade][0]))],
      ["Survey alone", share("before"), "number"], ["As released", share("after"), "number"],
    ], [0, 1, 2, 3].filter((grade) => grade < 3 || summary.before[3] || summary.after[3])),
    note(`${counted(summary.gained, "area")} (${percent(summary.gained / summary.areas)}) became publishable without a caution, and ${figure(summary.lost)} ceased to be. `
      + `The median CV went from ${percent(summary.cv_before)} to ${percent(summary.cv_after)}.`));
}

function largestChanges({ rows }) {
  for (const [key, name] of Object.entries(DATA.since)) {
    const size = (row) => Math.abs(row[`${key}_change`]);
    const largest = rows.filter((row) => size(row) > 1e-9).sort((a, b) => size(b) - size(a)).slice(0, 8);
    $(`${key}-largest`)?.replaceChildren(largest.length ? table([
      ["Area", areaName], numberAt(`In ${name}`, `${key}_was`), numberAt("Now", "estimate"),
      numberAt("Change", `${key}_change`, (v) => signed(v, 2)), numberAt("CV now", "cv", percent),
    ], largest) : note("No area here has changed."));
  }
}

function largestResiduals({ rows }) {
  const largest = rows.filter((row) => known(row.residual)).sort((a, b) => Math.abs(b.residual) - Math.abs(a.residual));
  $("largest-residuals").replaceChildren(...(largest.length ? [make("h3", {}, "The areas farthest from the model"), table([
    ["Area", areaName], numberAt("Direct", "direct"), numberAt("Regression", "synthetic"), numberAt("Released", "estimate"),
    numberAt("Residual", "residual", fixed), numberAt("Cook’s distance", "influence", fixed),
  ], largest.slice(0, 10))] : []));
}

function groupTables({ unit }) {
  for (const [model, what] of [["mean", "estimates on the model’s scale"], ["variance", "standard errors"]]) {
    const groups = unit ? unit.groups.filter((row) => row[0] === model) : [];
    const parts = [make("h3", {}, `The groups: mean ${what}`), table([
      numberAt("Group", 1), numberAt("Areas", 2), numberAt("Mean sample size", 3, (v) => figure(v, 3)),
      numberAt("Observed", 4), numberAt("Expected", 5), numberAt("t", 6, fixed),
    ], groups)];
    const none = unit && model === "mean" ? [note(DATA.records ? "Wang’s grouped checks do not apply to the record model." : "This unit has too few modelled areas for the grouped checks.")] : [];
    $(`${model}-groups-table`).replaceChildren(...(groups.length ? parts : none));
  }
}

function coefficients({ unit }) {
  const head = [textAt("Term", 1), textAt("Kind", 0)];
  const oneFit = DATA.all.terms.every((row) => row[2] === 1);
  const rows = unit ? unit.coefficients : oneFit ? DATA.all.terms.map((r) => [r[0], r[1], r[3], r[6]]) : null;
  const ratio = (row) => (row[3] && row[0] !== "component" ? fixed(row[2] / row[3]) : "–");
  const parts = rows
    ? [table([...head, numberAt("Estimate", 2), numberAt("Standard error", 3), ["Estimate / error", ratio, "number"]], rows)]
    : [table([...head, numberAt("Fits", 2), numberAt("Median", 3), numberAt("Least", 4), numberAt("Greatest", 5), numberAt("Median standard error", 6)], DATA.all.terms)];
  parts.push(note("On the model’s scale."
    + (unit?.fit === "pooled" ? " This unit takes the pooled fit." : "")
    + (unit && unit.terms > rows.length ? ` These are the first ${rows.length} of ${unit.terms} terms.` : "")));
  $("coefficients").replaceChildren(...(rows && !rows.length ? [note("No model was fitted.")] : parts));
}

function diagnostics({ unit }) {
  const name = ["Diagnostic", (row) => described(row[0])[0], "whole"];
  const rows = (unit || DATA.all).diagnostics;
  const columns = unit
    ? [name, numberAt("Statistic", 1), numberAt("df", 2), numberAt("p‑value", 3, pValue), ["", (row) => (row[4] ? warning("▲ warns") : "")],
      ["Meaning", (row) => `${described(row[0])[1]} ${row[5] && `Here: ${row[5].replace(/\.$/, "")}.`}`]]
    : [name, numberAt("Units", 1), numberAt("Median statistic", 2), numberAt("Least p-value", 3, pValue),
      ["Warnings", (row) => (row[4] ? warning(`▲ ${figure(row[4])}`) : "0"), "number"], ["Meaning", (row) => described(row[0])[1]]];
  $("diagnostics").replaceChildren(rows.length ? table(columns, rows) : note("No model was fitted."));
}

const listing = { rows: [], page: 0, key: "order", descending: false };
// So that "dona ana" finds Doña Ana.
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function areaColumns() {
  const published = (row) => (row.flag === "suppressed" ? "withheld" : figure(row.published, 6));
  return [
    textAt("Area", "area"), has(listing.rows.filter((row) => row.label), "label") && textAt("Name", "label"),
    DATA.units.length > 1 && textAt("Unit", "unit"), has(listing.rows, "sample_size") && numberAt("Sample", "sample_size"),
    numberAt("Direct", "direct"), numberAt("Direct CV", "direct_cv", percent), numberAt("Estimate", "estimate"), numberAt("CV", "cv", percent),
    ["Interval", (row) => `${figure(row.lower)} to ${figure(row.upper)}`, "number", "lower"],
    "published" in DATA.areas && ["Published", published, "number", "published"],
    ...Object.entries(DATA.since).map(([key, name]) => numberAt(`Since ${name}`, `${key}_change`, signed)),
    numberAt("Weight", "gamma", fixed), numberAt("Residual", "residual", fixed), textAt("Basis", "basis"),
    ["Flag", (row) => (row.flag === "ok" ? row.flag : warning(row.flag)), "", "flag"],
  ].filter(Boolean);
}

function sortable([heading, cell, kind, key]) {
  const arrow = key === listing.key ? (listing.descending ? "\u00a0↓" : "\u00a0↑") : "";
  const onclick = () => {
    listing.descending = key === listing.key ? !listing.descending : kind === "number";
    listing.key = key;
    listAreas();
  };
  return [make("button", { type: "button", onclick }, heading + arrow), cell, kind];
}

function listAreas(page = 0) {
  const words = folded($("search").value).split(/\s+/).filter(Boolean), flag = $("flag").value;
  const { key, descending } = listing;
  const order = (a, b) => (known(b[key]) - known(a[key]))
    || (descending ? -1 : 1) * (a[key] < b[key] ? -1 : Number(a[key] > b[key])) || a.order - b.order;
  const rows = listing.rows.filter((row) => {
    row.text ??= folded(`${row.area} ${row.label} ${row.unit}`);
    return (!flag || row.flag === flag) && words.every((word) => row.text.includes(word));
  }).sort(order);
  const first = page * PAGE_ROWS, shown = rows.slice(first, first + PAGE_ROWS);
  listing.page = page;
  $("previous").disabled = page === 0;
  $("next").disabled = first + PAGE_ROWS >= rows.length;
  $("area-count").textContent = rows.length ? `${figure(first + 1)} to ${figure(first + shown.length)} of ${counted(rows.length, "area")}` : "No area matches";
  $("area-table").replaceChildren(table(areaColumns().map(sortable), shown));
}

function areas({ rows }) {
  listing.rows = rows;
  listAreas();
}

const TABLES = [grades, largestChanges, largestResiduals, groupTables, coefficients, diagnostics, areas];
