// Draws the plots that render.py describes. All share one span of time, and each fits its values
// to that span. Only those on the screen are drawn, so a large model's page stays quick.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
// Above this many samples in view, a line takes the place of their dots.
const MOST_DOTS = 900;
// Bands and bounds may widen a plot by this many times the range of what else it has.
const ROOM = 1;
// packing.py turns an infinite value into one above this.
const INFINITE = 9e37;

const whole = data.span[1] > data.span[0] ? data.span : [data.span[0] - 0.5, data.span[0] + 0.5];
const hidden = new Set();
const onScreen = new Set();
const current = new Set();
let span = whole;
let tables;

async function unpacked(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

// Each table is a list of columns, of which the first is time.
function tablesIn(buffer) {
  const numbers = new Float32Array(buffer);
  let next = 0;
  return data.tables.map(([rows, typicals]) =>
    typicals.map((typical) => Array.from(numbers.subarray(next, (next += rows)), (v) => v + typical)),
  );
}

// Plotly reads some tags and entities in its labels, and a name must stay text.
function plain(name) {
  return name.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

// The rows within the span, and `beside` more on each side for a line to lead to.
function inView(table, beside) {
  const slack = 1e-6 * (whole[1] - whole[0]);
  const first = table[0].findIndex((time) => time >= span[0] - slack);
  const last = table[0].findLastIndex((time) => time <= span[1] + slack);
  const from = Math.max((first < 0 ? table[0].length : first) - beside, 0);
  return table.map((column) => column.slice(from, last + 1 + beside));
}

// No line is drawn across a gap that is long, both for this signal and for the log.
function broken([time, value]) {
  const steps = time.slice(1).map((t, k) => t - time[k]).sort((a, b) => a - b);
  const longest = Math.max(10 * steps[Math.floor(0.9 * steps.length)], (whole[1] - whole[0]) / 200);
  const [x, y] = [[], []];
  time.forEach((t, k) => {
    if (t - time[k - 1] > longest) x.push(t), y.push(null);
    x.push(t), y.push(value[k]);
  });
  return { x, y };
}

function extent(values) {
  return values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
}

// All that was read or estimated, most of the band, and a bound if there is room for most of it.
function fitted(layers) {
  const columns = (wanted) =>
    layers.filter(({ role }) => wanted(role)).flatMap((l) => l.tables.map((n) => inView(tables[n], 0)[1]));
  const middle = (column) => column.sort((a, b) => a - b)[column.length >> 1];
  const middles = columns((role) => role === "band").map(middle);
  const firm = columns((role) => !["band", "bound", "beyond"].includes(role)).flat();
  let [low, high] = extent([...firm, ...middles.filter(Number.isFinite)]);
  if (low > high) return [-1, 1];
  const [floor, top] = [low - ROOM * (high - low), high + ROOM * (high - low)];
  const hasRoom = (value) => floor <= value && value <= top;
  const soft = columns((role) => role === "band" || role === "bound").filter((c) => hasRoom(middle(c)));
  [low, high] = extent([low, high, ...soft.flat().filter(hasRoom)]);
  const margin = 0.07 * (high - low) || 1e-6 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

function traces({ role, tables: numbers }, [low, high], samples) {
  const { label, colour } = data.styles[role];
  const views = numbers.map((n) => inView(tables[n], 1));
  const [x, y] = views[0];
  const common = { name: label, mode: "lines", hovertemplate: `${label}: %{y:.6~g}<extra></extra>` };
  const line = { color: colour, width: role === "kalman" || role === "reference" ? 1.6 : 1.2, simplify: false };
  if (role === "band" || role === "bound") {
    const near = (v) => Math.min(Math.max(v, 2 * low - high), 2 * high - low);
    const edges = views.map(([time, value]) => [time, value.map(near)]);
    const quiet = { ...common, hovertemplate: null, hoverinfo: "skip" };
    if (role === "bound") return edges.map((e) => ({ ...quiet, ...broken(e), line: { ...line, dash: "dot" } }));
    const [across, up] = [0, 1].map((j) => [...edges[0][j], ...edges[1][j].reverse()]);
    return [{ ...quiet, x: across, y: up, fill: "toself", fillcolor: `${colour}45`, line: { width: 0 } }];
  }
  if (role === "beyond") {
    const rows = x.map((_, k) => k).filter((k) => k % Math.ceil(x.length / MOST_DOTS) === 0);
    const text = rows.map((k) => (Math.abs(y[k]) > INFINITE ? y[k] * Infinity : y[k].toPrecision(6)).toString());
    const symbol = rows.map((k) => (y[k] > high ? "triangle-up" : "triangle-down"));
    const edge = rows.map((k) => low + (y[k] > high ? 0.97 : 0.03) * (high - low));
    const hovertemplate = `${label}: %{text}<extra></extra>`;
    const marker = { color: colour, size: 9, symbol };
    return [{ ...common, x: rows.map((k) => x[k]), y: edge, text, hovertemplate, mode: "markers", marker }];
  }
  if ((role === "reading" || role === "aside") && samples <= MOST_DOTS) {
    const size = (samples > 200 ? 3.5 : 5) + (role === "aside" ? 1 : 0);
    return [{ ...common, x, y, mode: "markers", marker: { color: colour, size } }];
  }
  // A sample between two gaps has no line to show it.
  const points = broken(views[0]);
  const alone = (_, k) => points.y[k] !== null && points.y[k - 1] == null && points.y[k + 1] == null;
  const dots = { x: points.x.filter(alone), y: points.y.filter(alone), marker: { color: colour, size: 5 } };
  return [{ ...common, ...points, line }, { ...common, ...dots, mode: "markers", hovertemplate: null, hoverinfo: "skip" }];
}

function background(row, [low, high]) {
  return row.bars
    .filter(({ role }) => data.shading.includes(role))
    .map(({ role, spans }) => ({
      x: spans.flatMap(([start, stop]) => [start, start, stop, stop, null]),
      y: spans.flatMap(() => [low, high, high, low, null]),
      mode: "none",
      fill: "toself",
      fillcolor: data.styles[role].colour + (role === "followed" ? "45" : "1c"),
      hoverinfo: "skip",
    }));
}

const AXIS = { gridcolor: "#e9edf0", zeroline: false, separatethousands: true, exponentformat: "e", minexponent: 7 };

function layout(xaxis, yaxis, more) {
  return {
    font: { family: "system-ui, sans-serif", size: 11, color: "#3a4652" },
    margin: { l: 60, r: 8, t: 4, b: 22 },
    showlegend: false,
    xaxis: { ...AXIS, ...xaxis },
    yaxis: { ...AXIS, ...yaxis },
    ...more,
  };
}

function timeAxis() {
  const margin = (span[1] - span[0]) / 150;
  return { range: [span[0] - margin, span[1] + margin], hoverformat: ",.3~f", ticksuffix: " s" };
}

function curves(element) {
  const plot = data.plots[element.dataset.plot];
  const layers = plot.layers.filter(({ role }) => !hidden.has(role));
  const range = fitted(layers);
  const readings = plot.layers.find(({ role }) => role === "reading");
  const samples = readings ? inView(tables[readings.tables[0]], 0)[0].length : 0;
  return [
    [...background(data.timeline[plot.shading], range), ...layers.flatMap((layer) => traces(layer, range, samples))],
    layout(timeAxis(), { range, fixedrange: true }, { hovermode: "x unified" }),
  ];
}

function timeline() {
  const seconds = (time) => `${time.toLocaleString("en", { maximumFractionDigits: 3 })} s`;
  const bars = data.timeline.flatMap(({ name, bars }, row) =>
    bars.map(({ role, spans }) => {
      const { label, colour } = data.styles[role];
      return {
        type: "bar",
        orientation: "h",
        name: label,
        base: spans.map(([start]) => start),
        x: spans.map(([start, stop]) => stop - start),
        y: spans.map(() => row),
        width: 0.7,
        marker: { color: colour, line: { color: colour, width: 1 } },
        hovertext: spans.map(([a, b]) => `${plain(name)}: ${label} from ${seconds(a)} to ${seconds(b)}`),
        hoverinfo: role === "in_use" ? "skip" : "text",
      };
    }),
  );
  const names = {
    tickvals: data.timeline.map((_, row) => row),
    ticktext: data.timeline.map(({ name }) => `${plain(name)} `),
    range: [data.timeline.length - 0.5, -0.5],
    fixedrange: true,
    showgrid: false,
    automargin: true,
  };
  const title = { text: data.clock, standoff: 2, font: { size: 11 } };
  const margin = { l: 60, r: 8, t: 4, b: 38 };
  return [bars, layout({ ...timeAxis(), title, showgrid: true }, names, { barmode: "overlay", margin })];
}

function map() {
  const drawn = data.map.tracks.flatMap(({ role, label, colour, table }, i) => {
    if (hidden.has(`track ${i}`)) return [];
    const [time, x, y, aside] = inView(tables[table], 0);
    const hovertemplate = `${plain(label)} at %{customdata:,.3~f} s<br>%{x:.6~g}, %{y:.6~g}<extra></extra>`;
    const track = { name: plain(label), x, y, customdata: time, hovertemplate, mode: "lines" };
    if (role !== "sensor") {
      const end = { ...track, x: x.slice(-1), y: y.slice(-1), customdata: time.slice(-1) };
      const text = role === "estimate" ? "end" : "";
      return [
        { ...track, line: { color: colour, width: 1.6 } },
        { ...end, mode: "markers+text", text, textposition: "top left", cliponaxis: false, marker: { color: colour, symbol: "square" } },
      ];
    }
    const mode = x.length > MOST_DOTS ? "lines" : "lines+markers";
    const refused = (column) => column.map((v, k) => (aside[k] > 0.5 ? v : null));
    const red = data.styles.aside.colour;
    return [
      { ...track, mode, line: { color: `${colour}70`, width: 1 }, marker: { color: colour, size: 4 } },
      { ...track, mode, x: refused(x), y: refused(y), line: { color: red, width: 1 }, marker: { color: red, size: 6 } },
    ];
  });
  const [across, up] = data.map.axes.map((text) => ({ title: { text: plain(text), standoff: 4 }, automargin: true }));
  const margin = { l: 45, r: 8, t: 4, b: 38 };
  return [drawn, layout(across, { ...up, scaleanchor: "x" }, { hovermode: "closest", margin })];
}

function draw(element) {
  if (current.has(element)) return;
  current.add(element);
  const fresh = !element.data;
  const figure = { map, timeline }[element.id] ?? curves;
  const doubleClick = element.id === "map" ? "autosize" : false;
  Plotly.react(element, ...figure(element), { displayModeBar: false, responsive: true, showTips: false, doubleClick });
  if (!fresh || element.id === "map") return;
  element.on("plotly_doubleclick", () => zoom(whole));
  element.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) zoom([...element.layout.xaxis.range]);
  });
}

function redraw() {
  current.clear();
  onScreen.forEach(draw);
}

function zoom([start, stop]) {
  span = [Math.max(start, whole[0]), Math.min(stop, whole[1])];
  if (!(span[0] < span[1])) span = whole;
  const all = span[0] === whole[0] && span[1] === whole[1];
  for (const id of ["wider", "whole"]) document.getElementById(id).disabled = all;
  redraw();
}

function connect() {
  const plots = document.querySelectorAll(".plot, #timeline, #map");
  const watcher = new IntersectionObserver(
    (changes) => {
      for (const { target, isIntersecting } of changes) onScreen[isIntersecting ? "add" : "delete"](target);
      onScreen.forEach(draw);
    },
    { rootMargin: "200px" },
  );
  plots.forEach((element) => watcher.observe(element));
  window.addEventListener("beforeprint", () => plots.forEach((e) => e.closest("details:not([open])") || draw(e)));
  document.getElementById("whole").addEventListener("click", () => zoom(whole));
  document.getElementById("wider").addEventListener("click", () => zoom([2 * span[0] - span[1], 2 * span[1] - span[0]]));
  for (const button of document.querySelectorAll("[data-start]")) {
    button.addEventListener("click", () => {
      const [start, stop] = [Number(button.dataset.start), Number(button.dataset.stop)];
      const margin = Math.max(0.5 * (stop - start), (whole[1] - whole[0]) / 2000);
      zoom([start - margin, stop + margin]);
      document.getElementById("when").scrollIntoView({ block: "nearest" });
    });
  }
  const switches = document.querySelectorAll("[data-role]");
  for (const button of switches) {
    button.addEventListener("click", () => {
      if (!hidden.delete(button.dataset.role)) hidden.add(button.dataset.role);
      switches.forEach((each) => each.setAttribute("aria-pressed", !hidden.has(each.dataset.role)));
      redraw();
    });
  }
}

async function start() {
  const library = document.createElement("script");
  library.textContent = await (await unpacked("library")).text();
  document.head.append(library);
  tables = tablesIn(await (await unpacked("numbers")).arrayBuffer());
  connect();
}

start().catch((error) => {
  document.getElementById("failure").hidden = false;
  throw error;
});
