// The charts of a view. A view is {unit, summary, rows}, with no unit for the whole product.

const RESIDUAL = { key: "residual", title: "Standardised residual", format: fixed, linear: true };
const DIRECT_CV = { key: "direct_cv", title: "Direct CV", format: percent, ...SHARE };
const SAMPLE_SIZE = { key: "sample_size", title: "Sample size" };
const MAX_COEFFICIENT_CHARTS = 6;
const outlying = (row) => Math.abs(row.residual) > 3;
const has = (rows, key) => rows.some((row) => known(row[key]));

function cvCurves({ summary }) {
  const curve = (name, y, color) => ({
    type: "scatter", mode: "lines", name, x: DATA.cv_grid, y, line: { color, width: 2.5, dash: color === BLUE ? "solid" : "dash" },
    hovertemplate: `${name}: %{y:.0%} within a CV of %{x:.1%}<extra></extra>`,
  });
  plot("cv-curves", [curve("Direct", summary.curve_before, ORANGE), curve("Released", summary.curve_after, BLUE)],
    { title: "CV", ...SHARE }, { title: "Share of all areas", range: [0, 1.02], ...SHARE },
    { showlegend: true, legend: { x: 1, xanchor: "right", y: 0.04 }, shapes: DATA.limits.map((cv) => rule("x", cv)) });
}

/** Wang's t for each group: bars for one unit, and a point for each unit otherwise. */
function groupChart(id, model, { unit }) {
  const groups = (unit ? [unit] : DATA.units).flatMap((each, position) =>
    each.groups.filter((row) => row[0] === model).map((row) => ({ name: each.name, position, group: row[1], t: row[6] })));
  const spread = (g) => (unit ? 0 : (g.position / DATA.units.length - 0.5) * 0.5);
  plot(id, [{
    type: unit ? "bar" : "scatter", hoverinfo: "text", ...(unit ? {} : { mode: "markers" }),
    x: groups.map((g) => g.group + spread(g)), y: groups.map((g) => g.t),
    hovertext: groups.map((g) => `<b>${inert(g.name)}</b>, group ${g.group}<br>t = ${fixed(g.t)}`),
    marker: { color: groups.map((g) => (Math.abs(g.t) > 2 ? RED : BLUE)), ...(unit ? {} : { size: 4.5, opacity: 0.7 }) },
  }], { title: "Group, from the lowest regression estimates", dtick: 1, showgrid: false },
  { title: "t: observed against expected" }, { shapes: [rule("y", 0, "solid"), rule("y", 2), rule("y", -2)] });
}

function seriesChart(id, layout) {
  const positions = DATA.series.map((_, i) => i);
  const step = (i) => DATA.series[i][1] / DATA.series[i - 1][1] - 1;
  plot(id, [{
    type: "bar", x: positions, y: DATA.series.map(([, total]) => total), hoverinfo: "text",
    hovertext: DATA.series.map(([period, total]) => `${inert(period)}: ${figure(total)}`),
    marker: { color: positions.map((i) => (DATA.breaks.includes(i) ? RED : BLUE)) },
  }], { tickvals: positions, ticktext: DATA.series.map(([period]) => inert(period.slice(0, 12))), showgrid: false }, {}, {
    annotations: DATA.breaks.filter((i) => DATA.series[i - 1][1] > 0).map((i) => ({
      x: i, y: DATA.series[i][1], text: `<b>${signed(step(i), 0)}</b>`, showarrow: false, yanchor: "bottom", font: { color: "#1b2530" },
    })),
    ...layout,
  });
}

/** For each of the first terms, its coefficient in every unit, with two standard errors. */
function coefficientCharts({ unit }) {
  const holder = $("coefficient-charts");
  holder.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  holder.replaceChildren();
  const terms = DATA.all.terms.filter(([kind, , fits]) => kind === "coefficient" && fits > 1);
  for (const [, term] of terms.slice(0, MAX_COEFFICIENT_CHARTS)) {
    const fits = DATA.units.flatMap((each) => each.coefficients
      .filter((row) => row[0] === "coefficient" && row[1] === term)
      .map((row) => ({ name: each.name, fit: each.fit, estimate: row[2], se: row[3] })))
      .sort((a, b) => a.estimate - b.estimate);
    const chart = make("div", { className: "chart" });
    holder.append(make("figure", {}, make("h3", {}, term), chart,
      make("figcaption", {}, "With two standard errors either side. Open points are the pooled fit.")));
    const chosen = (fit) => fit.name === unit?.name;
    const trace = (wanted, color) => {
      const part = fits.map((fit, x) => ({ ...fit, x })).filter(wanted);
      return {
        type: "scatter", mode: "markers", hoverinfo: "text", x: part.map((f) => f.x), y: part.map((f) => f.estimate),
        text: part.map((f) => `<b>${inert(f.name)}</b> ${figure(f.estimate)} (standard error ${figure(f.se, 3)})`),
        error_y: { type: "data", array: part.map((f) => 2 * f.se), width: 0, thickness: 1, color },
        marker: { color, size: 5, symbol: part.map((f) => (f.fit === "pooled" ? "circle-open" : "circle")) },
      };
    };
    const traces = [trace((fit) => !chosen(fit), unit ? PALE : BLUE), trace(chosen, RED)];
    selectOnClick(plot(chart, traces, unitAxis(fits, "Units, in order"), { title: "Coefficient" }, { shapes: [rule("y", 0)] }), fits);
  }
}

function varianceFit({ rows }) {
  const modelled = DATA.variance_model && rows.some((row) => known(row.variance_used)
    && Math.abs(row.variance_used - row.direct_variance) > 0.002 * row.variance_used);
  $("variance-note").hidden = modelled;
  scatter("variance-fit", modelled ? rows : [],
    { key: "variance_used", title: "Variance used" }, { key: "direct_variance", title: "Direct variance" }, { diagonal: true });
}

function adjustments({ unit, rows }) {
  const units = unit ? [unit] : DATA.units, note = $("benchmark-note");
  const benchmarked = units.some((each) => known(each.adjustment)) && has(rows, "adjustment");
  note.hidden = benchmarked && !unit;
  note.textContent = benchmarked
    ? `Benchmarking moved the ${DATA.whole} of this unit’s areas by ${signed(units[0].adjustment, 2)}.`
    : "These areas were not benchmarked.";
  unitBars("unit-adjustments", (each) => (benchmarked ? each.adjustment : null), "Adjustment", unit);
  scatter("area-adjustments", benchmarked ? rows : [], { key: "estimate", title: "Released estimate" },
    { key: "adjustment", title: "Adjustment", format: (v) => signed(v, 2), linear: true, ...CHANGE }, { shapes: [rule("y", 0, "solid")] });
}

const CHARTS = [
  ({ rows }) => scatter("against-direct", rows, { key: "direct", title: "Direct estimate" }, { key: "estimate", title: "Released estimate" }, { diagonal: true }),
  ({ rows }) => scatter("cv-against-cv", rows, DIRECT_CV, { key: "cv", title: "Released CV", format: percent, ...SHARE }, { diagonal: true }),
  ({ rows }) => scatter("shrinkage", rows.filter((row) => row.basis === "model"), has(rows, "sample_size") ? SAMPLE_SIZE : DIRECT_CV,
    { key: "gamma", title: "Weight on the direct estimate", format: fixed, linear: true, range: [-0.03, 1.03] }),
  cvCurves,
  ...Object.entries(DATA.since).flatMap(([key, name]) => [
    ({ rows }) => scatter(`${key}-areas`, rows, { key: `${key}_was`, title: `Estimate in ${name}` },
      { key: `${key}_change`, title: "Change", format: signed, linear: true, ...CHANGE }, { shapes: [rule("y", 0, "solid")] }),
    ({ unit }) => unitBars(`${key}-units`, (each) => each.change[key], "Change", unit),
  ]),
  () => seriesChart("series"),
  ({ rows }) => scatter("residuals", rows, { key: "synthetic", title: "Regression estimate" }, RESIDUAL,
    { shapes: [rule("y", 0, "solid"), rule("y", 3), rule("y", -3)], marked: outlying }),
  ({ unit, rows }) => scatter("normal-plot", rows, { key: unit ? "unit_score" : "score", title: "Normal score", format: fixed, linear: true },
    RESIDUAL, { diagonal: "x", marked: outlying }),
  ({ rows }) => scatter("influence", rows, RESIDUAL, { key: "influence", title: "Cook’s distance", linear: true, rangemode: "tozero" },
    { shapes: rows.some((row) => row.influence > 0.5) ? [rule("y", 1)] : [], marked: (row) => row.influence > 1 }),
  (view) => groupChart("mean-groups", "mean", view),
  coefficientCharts,
  ({ rows }) => scatter("variance-by-size", rows, SAMPLE_SIZE, DIRECT_CV),
  varianceFit,
  (view) => groupChart("variance-groups", "variance", view),
  adjustments,
];
