// Choropleths of the paths that were projected when the report was written.

const SVG = "http://www.w3.org/2000/svg";
// Viridis, and ColorBrewer's YlOrBr and PuOr: all are safe for colour-blind readers.
const ESTIMATE_COLOURS = ["#fde725", "#7ad151", "#22a884", "#2a788e", "#414487", "#440154"];
const CV_COLOURS = ["#deebf7", "#9ecae1", "#4292c6", "#f0c040", "#a83c00"];
const CHANGE_COLOURS = ["#542788", "#998ec3", "#d8daeb", "#f1f1f1", "#fee0b6", "#f1a340", "#b35806"];
const SHAPES = DATA.map && rowsOf(DATA.map, Object.keys(DATA.map).filter((n) => !["borders", "size"].includes(n)));

function svg(tag, attributes) {
  const element = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

const sortedValues = (shapes, value) => shapes.map(value).filter(known).sort((a, b) => a - b);
const quantile = (values, share) => values[Math.min(values.length - 1, Math.floor(share * values.length))];

/** Classes with about as many areas each. */
function estimateLayer(shapes) {
  const values = sortedValues(shapes, (shape) => shape.estimate);
  const breaks = (digits) => [1, 2, 3, 4, 5].map((k) => Number((quantile(values, k / 6) ?? 0).toPrecision(digits)));
  const digits = [2, 3, 4].find((d) => new Set(breaks(d)).size === 5) || 3;
  const limits = [...new Set(breaks(digits))];
  return { key: "estimate", title: "Released estimates", limits, colours: ESTIMATE_COLOURS, format: figure, label: (v) => figure(v, digits) };
}

function cvLayer(key, title) {
  const [caution, unreliable] = DATA.limits;
  return { key, title, limits: [caution / 3, (2 * caution) / 3, caution, unreliable], colours: CV_COLOURS, format: percent, label: percent };
}

/** Classes that are symmetric about no change. */
function changeLayer(shapes, key, name) {
  const sizes = sortedValues(shapes, (shape) => Math.abs(shape[`${key}_change`]) || null);
  if (!sizes.length) return null;
  const top = Number(quantile(sizes, 0.8).toPrecision(1));
  const steps = [top / 10, top / 2, top];
  return {
    key: `${key}_change`, title: `Change since ${name}`, limits: [...steps.map((s) => -s).reverse(), ...steps],
    colours: CHANGE_COLOURS, format: (v) => signed(v, 2), label: (v) => (v > 0 ? "+" : "") + minus(limitText(v)),
  };
}

function legend({ limits, colours, label }) {
  const text = (i) => (i === 0 ? `up to ${label(limits[0])}` : i === limits.length ? `over ${label(limits[i - 1])}` : `to ${label(limits[i])}`);
  return make("div", { className: "legend" }, ...colours.slice(0, limits.length + 1).map((c, i) => make("span", {}, swatch(c), text(i))));
}

function showTip(event, layer) {
  const shape = event.target.shape, tip = $("tip");
  tip.hidden = !shape?.area;
  if (tip.hidden) return;
  tip.textContent = `${areaName(shape)}\n${layer.format(shape[layer.key])}`;
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${event.clientY + 14}px`;
}

function drawMap(layer, shapes, whole) {
  const drawing = svg("svg", { role: "img", "aria-label": layer.title, class: shapes.length < 400 ? "few" : "" });
  const group = svg("g", {}), hatch = `hatch-${layer.key}`;
  for (const shape of shapes) {
    const value = shape[layer.key];
    const fill = known(value) ? layer.colours[layer.limits.filter((limit) => value > limit).length] : `url(#${hatch})`;
    group.append(Object.assign(svg("path", { d: shape.paths, fill }), { shape }));
  }
  if (whole && DATA.map.borders) group.append(svg("path", { d: DATA.map.borders, class: "borders" }));
  drawing.append(group);
  $("map-figures").append(make("figure", {}, make("h3", {}, layer.title), drawing, legend(layer)));
  const box = group.getBBox(), step = (Math.max(box.width, box.height) || 1) / 130;
  drawing.setAttribute("viewBox", `${box.x - step} ${box.y - step} ${box.width + 2 * step} ${box.height + 2 * step}`);
  const pattern = svg("pattern", { id: hatch, width: step, height: step, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" });
  pattern.append(svg("rect", { width: step / 3, height: step, fill: GREY }));
  drawing.prepend(pattern);
  drawing.onmousemove = (event) => showTip(event, layer);
  drawing.onmouseleave = () => { $("tip").hidden = true; };
}

function maps({ unit }) {
  if (!SHAPES) return;
  const whole = !unit || DATA.units.length === 1;
  const shapes = whole ? SHAPES : SHAPES.filter((shape) => shape.unit === unit.name);
  $("map-figures").replaceChildren(...(shapes.length ? [] : [note("The map has no shape for this unit.")]));
  if (!shapes.length) return;
  const changes = Object.entries(DATA.since).map(([key, name]) => changeLayer(shapes, key, name));
  const layers = [cvLayer("direct_cv", "CV from the survey alone"), cvLayer("cv", "CV as released"), estimateLayer(shapes), ...changes];
  for (const layer of layers.filter(Boolean)) drawMap(layer, shapes, whole);
}
