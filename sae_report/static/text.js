// The embedded data, and the ways that its text reaches the page: always as text.

const DATA = JSON.parse(document.getElementById("data").textContent);
const $ = (id) => document.getElementById(id);

/** Rows as objects, from an object of columns. */
function rowsOf(columns, names) {
  return columns.area.map((_, i) => Object.fromEntries(names.map((n) => [n, columns[n][i]])));
}

/** An element. Strings among its children become text nodes. */
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child !== null));
  return element;
}

/** Plotly reads tags and entities in any string, so users' text passes through here. */
function inert(text) {
  return String(text).replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);
}

const known = (value) => value !== null && value !== undefined;
const minus = (text) => text.replace(/-/g, "−");
const FORMATS = Array.from({ length: 13 }, (_, d) =>
  new Intl.NumberFormat("en-US", { minimumFractionDigits: d, maximumFractionDigits: d }));

function figure(value, digits = 4) {
  if (!known(value)) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-5 || size >= 1e15)) return minus(value.toExponential(digits - 1));
  const decimals = Number.isInteger(value) ? 0 : digits - 1 - Math.floor(Math.log10(size));
  return minus(FORMATS[Math.max(0, decimals)].format(value));
}

function fixed(value, decimals = 2) {
  return known(value) ? minus(FORMATS[decimals].format(Number(value.toFixed(decimals)) + 0)) : "–";
}

const percent = (share, decimals = 1) => (known(share) ? `${fixed(100 * share, decimals)}%` : "–");
const signed = (share, decimals = 1) => (share > 0 ? "+" : "") + percent(share, decimals);
const limitText = (share) => `${Number((100 * share).toPrecision(8))}%`;
const pValue = (p) => (known(p) && p < 0.0001 ? "< 0.0001" : fixed(p, 4));
const counted = (n, noun) => `${figure(n)} ${noun}${n === 1 ? "" : "s"}`;
const areaName = (row) => `${row.area} ${row.label}`.trim() + (DATA.units.length > 1 ? ` (${row.unit})` : "");
const unitLink = (name) => `#unit=${encodeURIComponent(name)}`;

const BLUE = "#0072b2", ORANGE = "#e69f00", RED = "#d55e00", GREY = "#8892a0", PALE = "#9ecae9";
const GRADES = [
  [`ok: CV up to ${limitText(DATA.limits[0])}`, BLUE],
  [`caution: up to ${limitText(DATA.limits[1])}`, "#f0c040"],
  ["unreliable", "#a83c00"],
  ["no estimate", "#d5dae0"],
];

function swatch(colour) {
  const mark = make("i");
  mark.style.background = colour;
  return mark;
}
