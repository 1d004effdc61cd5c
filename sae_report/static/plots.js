// Kinds of plot. Each draws SVG at a fixed size, so that it prints as it shows.

const MAX_POINTS = 3500;
const AXIS = { gridcolor: "#edf0f3", linecolor: GREY, showline: true, zeroline: false, ticks: "outside", ticklen: 3, tickcolor: GREY };
const SHARE = { tickformat: ".3~%" };
const CHANGE = { tickformat: ".3~p" };

/** Draw into the element `id`, or hide its figure if there is nothing to draw. */
function plot(id, traces, x, y, layout = {}) {
  const element = typeof id === "string" ? $(id) : id;
  if (!element) return null;
  const empty = !traces.some((trace) => trace.x.length);
  (element.closest("figure") || element).hidden = empty;
  Plotly.purge(element);
  if (empty) return null;
  const axis = ({ title, ...rest }) => ({ ...AXIS, title: { text: inert(title || ""), standoff: 6, font: { size: 11 } }, ...rest });
  Plotly.newPlot(element, traces, {
    width: 352, height: 270, margin: { l: 60, r: 16, t: 10, b: 44 }, showlegend: false, hovermode: "closest",
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#566270" },
    hoverlabel: { bgcolor: "#1b2530", bordercolor: "#1b2530", font: { color: "#fff" }, align: "left" },
    xaxis: axis(x), yaxis: axis(y), ...layout,
  }, {
    displaylogo: false, showTips: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  });
  return element;
}

/** A logarithmic axis for positive values that span a wide range. Zeros are left off it. */
function scaleFor(values, axis) {
  const positive = values.filter((v) => v > 0).sort((a, b) => a - b);
  const span = positive[positive.length - 1] / positive[Math.floor(positive.length / 2)];
  const wide = positive.length === values.length ? span > 8 : span > 30 && !values.some((v) => v < 0);
  if (!wide) return axis;
  const decades = Math.log10(positive[positive.length - 1] / positive[0]);
  return { ...axis, type: "log", dtick: decades > 2.5 ? Math.ceil(decades / 7) : "D2", minorloglabels: "complete" };
}

const rule = (axis, value, dash = "dot") => ({
  type: "line", line: { color: "#566270", width: 1, dash },
  ...(axis === "y"
    ? { xref: "paper", x0: 0, x1: 1, y0: value, y1: value }
    : { yref: "paper", y0: 0, y1: 1, x0: value, x1: value }),
});

/**
 * One point for each area. An axis is {key, title, format}, and `linear` if it must not be
 * logarithmic; its other properties are Plotly's.
 */
function scatter(id, rows, x, y, { diagonal = false, shapes = [], marked = () => false } = {}) {
  let points = rows.filter((row) => known(row[x.key]) && known(row[y.key])).slice(0, MAX_POINTS);
  const values = (axis) => points.map((row) => row[axis.key]);
  const [xaxis, yaxis] = [x, y].map((axis) => {
    const { key, format, linear, ...rest } = axis;
    return linear ? rest : scaleFor(diagonal ? [...values(x), ...values(y)] : values(axis), rest);
  });
  const all = points.length;
  points = points.filter((row) => (xaxis.type !== "log" || row[x.key] > 0) && (yaxis.type !== "log" || row[y.key] > 0));
  if (points.length < all) xaxis.title += " (areas at zero are left off)";
  const line = (axis, row) => `${inert(axis.title)}: ${(axis.format || figure)(row[axis.key])}`;
  const many = points.length > 400;
  const trace = (part, marker) => ({
    type: "scatter", mode: "markers", hoverinfo: "text", marker,
    x: part.map((row) => row[x.key]), y: part.map((row) => row[y.key]),
    text: part.map((row) => `<b>${inert(areaName(row))}</b><br>${line(x, row)}<br>${line(y, row)}`),
  });
  const traces = [
    trace(points.filter((row) => !marked(row)), { color: BLUE, size: many ? 3.5 : 6, opacity: many ? 0.4 : 0.7 }),
    trace(points.filter(marked), { color: RED, size: many ? 5.5 : 8, symbol: "diamond" }),
  ];
  if (diagonal && points.length) {
    const span = diagonal === "x" ? values(x) : [...values(x), ...values(y)];
    const ends = [Math.min(...span), Math.max(...span)];
    traces.push({ type: "scatter", mode: "lines", x: ends, y: ends, hoverinfo: "skip", line: { color: "#1b2530", width: 1 } });
  }
  return plot(id, traces, xaxis, yaxis, { shapes });
}

/** Name the units along an axis where there is room; hovering names the others. */
function unitAxis(units, title) {
  if (units.length > 24) return { title: `${title}; hover for names`, showticklabels: false, ticks: "", showgrid: false };
  const ticktext = units.map((unit) => inert(unit.name.slice(0, 12)));
  return { tickvals: units.map((_, i) => i), ticktext, showgrid: false, tickfont: { size: 10 }, automargin: true };
}

function selectOnClick(element, units) {
  element?.on("plotly_click", (event) => { location.hash = unitLink(units[event.points[0].x].name); });
}

/** One bar for each unit, in order of `value`, with the chosen unit picked out. */
function unitBars(id, value, title, chosen) {
  const units = DATA.units.filter((unit) => known(value(unit))).sort((a, b) => value(a) - value(b));
  if (!units.some(value)) units.length = 0;
  const named = (unit, i) => unit === chosen || (!chosen && units.length > 24 && value(unit) && (i === 0 || i === units.length - 1));
  const element = plot(id, [{
    type: "bar", x: units.map((_, i) => i), y: units.map(value), hoverinfo: "text",
    hovertext: units.map((unit) => `<b>${inert(unit.name)}</b> ${signed(value(unit), 2)}`),
    marker: { color: units.map((unit) => (unit === chosen ? RED : chosen ? PALE : BLUE)) },
  }], unitAxis(units, "Units, in order"), { title, ...CHANGE }, {
    shapes: [rule("y", 0, "solid")], bargap: units.length > 100 ? 0 : 0.2,
    annotations: units.flatMap((unit, i) => (named(unit, i) ? [{
      x: i, y: value(unit), text: inert(unit.name.slice(0, 20)), showarrow: false,
      yanchor: value(unit) < 0 ? "top" : "bottom", font: { color: "#1b2530" },
    }] : [])),
  });
  selectOnClick(element, units);
}
