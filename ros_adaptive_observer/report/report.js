// Draws each figure from the JSON beside it (see plots.py). Plots of one recording zoom together in time.
"use strict";

const BLUE = "#0072b2";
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
    fillcolor: "rgba(0, 114, 178, 0.18)",
    hoverinfo: "skip",
    showlegend: false,
  };
}

function traces(plot) {
  return plot.lines.flatMap((line) => {
    const t = decode(line.t, Float64Array);
    const y = decode(line.y, Float64Array);
    const style = { color: BLUE, width: 1.5, shape: plot.stepped ? "hv" : "linear", ...STYLES[line.role] };
    const trace = { x: t, y, name: line.role, mode: "lines", line: style };
    return line.band ? [band(t, y, decode(line.band, Float32Array), plot.stepped), trace] : [trace];
  });
}

function layout(plot) {
  const axis = { gridcolor: "#e9edf1", zeroline: false, automargin: true, exponentformat: "e" };
  return {
    margin: { l: 56, r: 8, t: 26, b: 28 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#566170" },
    xaxis: { ...axis, ticksuffix: " s", exponentformat: "none" },
    yaxis: { ...axis, ...(plot.log && { type: "log", minorloglabels: "complete" }), ...(plot.range && { range: plot.range }) },
    showlegend: plot.lines.length > 1,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "x unified",
    dragmode: TOUCH ? false : "zoom",
    shapes: (plot.marks || []).map((t) => ({
      type: "line", x0: t, x1: t, yref: "paper", y0: 0, y1: 1, line: { color: "#1c2530", width: 1, dash: "dot" },
    })),
  };
}

function link(panels) {
  let following = false;
  for (const panel of panels) {
    panel.on("plotly_relayout", async (change) => {
      if (following || !Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
      following = true;
      const axis = panel.layout.xaxis;
      const view = () => (axis.autorange ? { "xaxis.autorange": true } : { "xaxis.range": [...axis.range] });
      await Promise.all(panels.filter((other) => other !== panel).map((other) => Plotly.relayout(other, view())));
      following = false;
    });
  }
}

async function draw() {
  const groups = [[], []];
  for (const panel of document.querySelectorAll(".panel")) {
    const plot = JSON.parse(panel.nextElementSibling.textContent);
    await Plotly.newPlot(panel, traces(plot), layout(plot), { ...CONFIG, ...(TOUCH && { displayModeBar: true }) });
    groups[plot.separate ? 1 : 0].push(panel);
    await new Promise((resume) => setTimeout(resume));
  }
  groups.forEach(link);
  document.body.dataset.drawn = "true";
}

draw();
