// The service's charts as Plotly's traces and layouts.

import { h, localTime } from "./dom.js";

const VIRIDIS = ["#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725"];

/** Plotly reads tags and entities in any text, %{…} in templates, and $…$ as TeX. */
const literal = (text) => String(text).replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const short = (text, most) => literal(text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** The theme's colours, as Plotly can read them. */
export function palette() {
  const probe = document.body.appendChild(h("span"));
  const colour = (name) => {
    probe.style.color = `var(--${name})`;
    return [name, getComputedStyle(probe).color];
  };
  const names = ["text", "quiet", "line", "card", "fit", "bad", "data1", "data2", "data3", "data4", "data5", "data6"];
  const found = Object.fromEntries(names.map(colour));
  const { fontFamily: family, fontSize } = getComputedStyle(probe);
  probe.remove();
  return { ...found, font: { family, size: 0.875 * Number.parseFloat(fontSize), color: found.quiet } };
}

const faint = (colour, alpha) => `rgba(${colour.match(/[\d.]+/g).slice(0, 3)},${alpha})`;

function markers(trace, colours) {
  const [color, symbol] = {
    bad: [colours.bad, "diamond"],
    above: [colours.text, "triangle-up"],
    below: [colours.text, "triangle-down"],
    ring: [colours.bad, "circle-open"],
    unused: [faint(colours.quiet, 0.5), "circle"],
    fitted: [colours.fit, "square"],
  }[trace.role] ?? [colours[trace.role] ?? colours.data1, "circle"];
  const size = (trace.x.length > 300 || trace.paired ? 3.5 : 6.5) + (/^(circle|square)$/.test(symbol) ? 0 : 3.5);
  const bars = (array) =>
    array && { type: "data", visible: true, array, color: faint(color, 0.55), thickness: 1.2, width: 0 };
  const dots = {
    mode: "markers",
    marker: { color, symbol, size },
    error_y: bars(trace.error),
    error_x: bars(trace.error_x),
  };
  if (!trace.paired || !/^(data|unused)/.test(trace.role)) return [dots];
  // A stroke from each column's lowest point to its highest stands for those between.
  const strokes = (values) => values.flatMap((value, at) => (at % 2 ? [value, null] : [value]));
  const line = { color: faint(color, 0.35), width: 2.5 };
  return [
    {
      mode: "lines",
      x: strokes(trace.x),
      y: strokes(trace.y),
      line,
      hoverinfo: "skip",
      hovertemplate: "",
      showlegend: false,
    },
    dots,
  ];
}

function shades(trace, colours) {
  if (trace.flags) return [colours.line, colours.bad];
  return trace.signed ? [colours.data1, colours.card, colours.bad] : VIRIDIS;
}

/** Plotly's own colour bar sets a style attribute, which the content security policy forbids. */
export function colourBar(chart, colours) {
  const trace = chart.panels[0].traces.find((each) => each.z && !each.flags);
  if (!trace) return null;
  const [low, high] = trace.range;
  const digits = 3 + Math.ceil(Math.log10(Math.max(Math.abs(low), Math.abs(high)) / (high - low) || 1));
  const text = (value) => String(Number(value.toPrecision(Math.min(Math.max(digits, 3), 15))));
  const bar = h("i");
  bar.style.background = `linear-gradient(to right, ${shades(trace, colours)})`;
  return [h("span", text(low)), bar, h("span", text(high))];
}

function painted(trace, colours) {
  const colorscale = shades(trace, colours).map((shade, at, all) => [at / (all.length - 1), shade]);
  const scale = { colorscale, showscale: false };
  const [low, high] = trace.range;
  // Without any gap, Plotly would scale the image by a style attribute too.
  if (trace.role === "map")
    return { type: "heatmap", xgap: 0.001, z: trace.z, zmin: low, zmax: high, showlegend: false, ...scale };
  return { mode: "markers", showlegend: false, marker: { color: trace.z, cmin: low, cmax: high, size: 9, ...scale } };
}

function looks(trace, colours) {
  const { role } = trace;
  if (role === "fit") return [{ mode: "lines", line: { color: colours.fit, width: 2.5 } }];
  if (role === "extrapolated") return [{ mode: "lines", line: { color: colours.fit, width: 1.5, dash: "dot" } }];
  if (role === "bars") return [{ type: "bar", marker: { color: colours.data1 } }];
  if (role.startsWith("track"))
    return [{ mode: "lines+markers", line: { color: colours[role.replace("track", "data")] } }];
  if (trace.z) return [painted(trace, colours)];
  if (!trace.low) return markers(trace, colours);
  const outline = { x: [...trace.x, ...trace.x.toReversed()], y: [...trace.y, ...trace.low.toReversed()] };
  const fillcolor = faint(colours.fit, role === "confidence" ? 0.4 : 0.15);
  return [{ ...outline, mode: "none", fill: "toself", fillcolor, hoverinfo: "skip", hovertemplate: "" }];
}

function hover(trace, chart) {
  const place = chart.dates ? "%{x|%Y-%m-%d %H:%M:%S}" : `${short(chart.x, 30)} %{x:.9~g}`;
  const name = short(trace.name, 30);
  if (trace.flags) return "row %{customdata}<extra></extra>";
  if (trace.role === "map")
    return `${trace.rows ? "row %{customdata}" : `${place}, %{y:.9~g}`}<br>${name} %{z:.6~g}<extra></extra>`;
  if (trace.z) return `${place}, %{y:.9~g}<br>${name} %{marker.color:.6~g}<extra></extra>`;
  const value = trace.shown ? "%{text}" : `%{y:.7~g}${trace.error ? " ± %{error_y.array:.2~g}" : ""}`;
  return `${place}<br>${name}: ${value}<extra></extra>`;
}

function traces(chart, colours) {
  const listed = new Set();
  return chart.panels.flatMap((panel, number) =>
    panel.traces.flatMap((trace) => {
      const common = {
        x: chart.dates ? trace.x.map(localTime) : trace.x,
        y: trace.y,
        name: short(trace.name, 30),
        yaxis: `y${number ? number + 1 : ""}`,
        customdata: trace.rows ?? trace.jobs,
        text: trace.shown?.map((value) => String(Number(value?.toPrecision(7)))),
        hovertemplate: hover(trace, chart),
        legendgroup: trace.name,
        showlegend: !panel.unlisted && !listed.has(trace.name),
      };
      listed.add(trace.name);
      const defined = (values) => Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));
      return looks(trace, colours).map((look) => defined({ ...common, ...look }));
    }),
  );
}

/** `ranges` has the ends of each axis that is zoomed, by its name. */
export function figure(chart, colours, ranges) {
  const axis = (name, title, isLog, more) => ({
    title: { text: short(title, 40), standoff: 8, font: colours.font },
    type: isLog ? "log" : "linear",
    gridcolor: faint(colours.line, 0.6),
    linecolor: colours.line,
    zeroline: false,
    automargin: true,
    exponentformat: "e",
    minexponent: 5,
    minorloglabels: ranges[name] ? "complete" : "none",
    ...more,
    ...(ranges[name] && { range: [...ranges[name]], autorange: false }),
  });
  const data = traces(chart, colours);
  const last = chart.panels.length > 1 ? chart.panels.length : "";
  const square = chart.equal && data.some((trace) => trace.type === "heatmap") && { constrain: "domain" };
  const layout = {
    font: colours.font,
    paper_bgcolor: colours.card,
    plot_bgcolor: colours.card,
    margin: { l: 64, r: 14, t: 12, b: 46 },
    showlegend: data.filter((trace) => trace.showlegend).length > 1 || data.some((trace) => trace.name === "not ok"),
    legend: {
      orientation: "h",
      x: 0,
      y: 1.01,
      yanchor: "bottom",
      traceorder: "normal",
      itemsizing: "constant",
      itemdoubleclick: false,
    },
    hovermode: "closest",
    hoverlabel: { bgcolor: colours.card, bordercolor: colours.quiet, font: { ...colours.font, color: colours.text } },
    bargap: 0.08,
    xaxis: axis("xaxis", chart.x, chart.log, {
      anchor: `y${last}`,
      ...(chart.span && { range: chart.span.map((end) => (chart.log ? Math.log10(end) : end)) }),
      ...square,
      ...(chart.dates && { type: "date", tickangle: 0 }),
      ...(chart.whole && { tickformat: ",~f" }),
    }),
  };
  const heights = chart.panels.map((panel) => (panel.minor ? 1.15 : 3));
  let top = 1;
  for (const [number, panel] of chart.panels.entries()) {
    const name = `yaxis${number ? number + 1 : ""}`;
    const bottom = Math.max(0, top - heights[number] / heights.reduce((a, b) => a + b));
    const [clipmin, clipmax] = panel.limits ?? [];
    layout[name] = axis(name, panel.title, panel.log, {
      domain: [bottom, number ? top - 0.04 : top],
      autorange: panel.down ? "reversed" : true,
      autorangeoptions: { clipmin, clipmax },
      fixedrange: Boolean(panel.minor),
      ...(panel.zero && { zeroline: true, zerolinecolor: colours.fit, zerolinewidth: 1.5 }),
      ...(chart.equal && { scaleanchor: "x", ...square }),
    });
    top = bottom;
  }
  return { data, layout };
}
