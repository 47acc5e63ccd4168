// Draws each figure from the JSON beside it (see plots.py). Plots of one recording zoom together in time.
"use strict";

const BLUE = "#0072b2";
const BAND = "rgba(0, 114, 178, 0.18)";
const ORANGE = "#d55e00";
const STYLES = {
  truth: { color: ORANGE, dash: "dash" },
  measured: { color: "#9aa5b1", width: 3 },
  residual: { width: 1 },
};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
};
// On a touch screen a drag must scroll the page, until the reader picks a tool.
const TOUCH = matchMedia("(pointer: coarse)").matches;

function decode(text, Kind) {
  const bytes = Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
  return Array.from(new Kind(bytes.buffer), (value) => (Number.isFinite(value) ? value : null));
}

// One closed outline for each unbroken stretch of a line.
function band(t, y, half, stepped) {
  const outline = [];
  let upper = [];
  let lower = [];
  for (let k = 0; k <= t.length; k++) {
    if (k === t.length || y[k] === null || half[k] === null) {
      outline.push(...upper, ...lower.reverse(), [null, null]);
      upper = [];
      lower = [];
      continue;
    }
    for (const at of stepped && k + 1 < t.length ? [t[k], t[k + 1]] : [t[k]]) {
      upper.push([at, y[k] + half[k]]);
      lower.push([at, y[k] - half[k]]);
    }
  }
  return {
    x: outline.map((point) => point[0]),
    y: outline.map((point) => point[1]),
    mode: "lines",
    line: { width: 0 },
    fill: "toself",
    fillcolor: BAND,
    hoverinfo: "skip",
    showlegend: false,
  };
}

// A time axis on which each gap [start, end, width] takes only its width.
function timeline(gaps) {
  const shrunk = (t, [start, end, width]) => (Math.min(Math.max(t, start), end) - start) * (1 - width / (end - start));
  const place = (t) => gaps.reduce((x, gap) => x - shrunk(t, gap), t);
  const edges = [-Infinity, ...gaps.flatMap(([start, end]) => [start, end]), Infinity];
  // Round times in each stretch, far enough apart for their labels.
  function ticks([low, high]) {
    const rough = (high - low) / 6;
    const decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.8);
    const [tickvals, ticktext] = [[], []];
    for (let k = 0; k < edges.length; k += 2) {
      const shift = k ? edges[k] - place(edges[k]) : 0;
      const last = Math.min(edges[k + 1], high + shift);
      for (let n = Math.ceil(Math.max(edges[k], low + shift) / step); n * step <= last; n++) {
        if (tickvals.length && n * step - shift - tickvals.at(-1) < 0.6 * step) continue;
        tickvals.push(n * step - shift);
        ticktext.push(`${+(n * step).toPrecision(12)} s`);
      }
    }
    return { "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext };
  }
  return { gaps, place, ticks, panels: [] };
}

function traces(plot, time) {
  return plot.lines.flatMap((line) => {
    const t = decode(line.t, Float64Array);
    const [x, y] = [t.map(time.place), decode(line.y, Float64Array)];
    const style = { color: BLUE, width: 1.5, shape: plot.stepped ? "hv" : "linear", ...STYLES[line.role] };
    const hovertemplate = "%{y:.6g} at %{customdata:.6~f} s";
    const trace = { x, y, customdata: t, hovertemplate, name: line.role, mode: "lines", line: style };
    return line.band ? [band(x, y, decode(line.band, Float32Array), plot.stepped), trace] : [trace];
  });
}

const AXIS = { gridcolor: "#e9edf1", zeroline: false, automargin: true, exponentformat: "e" };
const FRAME = {
  margin: { l: 56, r: 8, t: 26, b: 28 },
  font: { family: "system-ui, sans-serif", size: 12, color: "#566170" },
  dragmode: TOUCH ? false : "zoom",
};

function layout(plot, time) {
  const upright = (from, to) => ({ x0: time.place(from), x1: time.place(to), yref: "paper", y0: 0, y1: 1 });
  return {
    ...FRAME,
    xaxis: { ...AXIS, ticksuffix: " s", exponentformat: "none" },
    yaxis: { ...AXIS, ...(plot.log && { type: "log", minorloglabels: "complete" }), ...(plot.range && { range: plot.range }) },
    showlegend: plot.lines.length > 1,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
    shapes: [
      ...(plot.marks || []).map((t) => ({ type: "line", ...upright(t, t), line: { color: "#1c2530", width: 1, dash: "dot" } })),
      ...time.gaps.map(([start, end]) => ({ type: "rect", ...upright(start, end), fillcolor: "#dde2e8", line: { width: 0 } })),
    ],
  };
}

function rungs({ labels, values, chosen, band: [y0, y1] }) {
  const marker = { size: 9, color: chosen.map((yes) => (yes ? BLUE : "#fff")), line: { color: BLUE, width: 1.5 } };
  const trace = { x: labels, y: values, mode: "lines+markers", marker, line: { color: BLUE, width: 1.5 } };
  const shape = { type: "rect", xref: "paper", x0: 0, x1: 1, y0, y1, layer: "below", fillcolor: BAND, line: { width: 0 } };
  return [[trace], { ...FRAME, xaxis: { ...AXIS, type: "category" }, yaxis: { ...AXIS }, shapes: [shape] }];
}

function term({ line, points }) {
  const curve = { x: line[0], y: line[1], name: "term", mode: "lines", line: { color: BLUE, width: 1.5 } };
  const data = { x: points[0], y: points[1], name: "data", mode: "markers", marker: { color: ORANGE, size: 6 } };
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
  return [[curve, data], { ...FRAME, xaxis: { ...AXIS }, yaxis: { ...AXIS }, legend }];
}

function track({ path, fixes }) {
  const dots = { x: fixes[0], y: fixes[1], name: "fixes", mode: "markers", marker: { color: ORANGE, size: 4 } };
  const line = { x: path[0], y: path[1], name: "estimate", mode: "lines", line: { color: BLUE, width: 1.5 } };
  const ring = { symbol: "circle-open", color: BLUE, size: 13, line: { width: 2 } };
  const start = { x: [path[0][0]], y: [path[1][0]], name: "start", mode: "markers", marker: ring };
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
  const axis = { ...AXIS, exponentformat: "none" };
  return [[dots, line, start], { ...FRAME, xaxis: axis, yaxis: { ...axis, scaleanchor: "x" }, legend }];
}

function figure(plot, time) {
  if (plot.track) return track(plot.track);
  if (plot.rungs) return rungs(plot.rungs);
  if (plot.term) return term(plot.term);
  return [traces(plot, time), layout(plot, time)];
}

async function link(time) {
  let following = false;
  async function follow(leader) {
    following = true;
    const axis = leader.layout.xaxis;
    const ticks = time.gaps.length ? time.ticks(axis.range) : {};
    const view = () => (axis.autorange ? { "xaxis.autorange": true } : { "xaxis.range": [...axis.range] });
    await Promise.all(time.panels.map((panel) => Plotly.relayout(panel, { ...view(), ...ticks })));
    following = false;
  }
  if (time.gaps.length) await follow(time.panels[0]);
  for (const panel of time.panels) {
    panel.on("plotly_relayout", (change) => {
      if (!following && Object.keys(change).some((key) => key.startsWith("xaxis"))) follow(panel);
    });
  }
}

async function draw() {
  const figures = [...document.querySelectorAll(".panel")].map((panel) => [panel, JSON.parse(panel.nextElementSibling.textContent)]);
  const times = new Map(figures.filter(([, plot]) => plot.gaps).map(([, plot]) => [plot.axis, timeline(plot.gaps)]));
  for (const [panel, plot] of figures) {
    const time = times.get(plot.axis);
    const [data, frame] = figure(plot, time);
    await Plotly.newPlot(panel, data, frame, { ...CONFIG, ...(TOUCH && { displayModeBar: true }) });
    time?.panels.push(panel);
    await new Promise((resume) => setTimeout(resume));
  }
  for (const time of times.values()) await link(time);
  document.body.dataset.drawn = "true";
}

draw();
