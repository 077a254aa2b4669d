// Charts on the page: drawn by Plotly, zoomed by mouse or keys, and filled in where they were thinned.

import { query } from "./address.js";
import { button, failure, fill, h } from "./dom.js";
import { colourBar, figure, palette } from "./traces.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false, showAxisRangeEntryBoxes: false };
// What a key does to an axis: the shift of its middle and its new width, in widths.
const KEYS = { "+": [0, 0.5], "=": [0, 0.5], "-": [0, 2], ArrowLeft: [-0.25, 1], ArrowRight: [0.25, 1] };
const PLANE_KEYS = { "+": [0, 0.5], "=": [0, 0.5], "-": [0, 2], ArrowDown: [-0.25, 1], ArrowUp: [0.25, 1] };
let plotly = null;

/** It is large, so only the views with charts load it. */
export function loadPlotly() {
  plotly ??= new Promise((resolve, reject) => {
    const error = () => {
      plotly = null;
      reject(new Error("The plotting library did not load; reload the page"));
    };
    const src = document.querySelector("meta[name=plotly]").content;
    document.head.append(h("script", { src, load: () => resolve(window.Plotly), error }));
  });
  return plotly;
}

/** Links to each page of data sets or quantities, if there are several. */
export function pageLinks(pages, { id, asked }) {
  const link = ([first, from, to]) => {
    const current = first === Number(asked.first) && "page";
    return h("a.chip", { href: query({ job: id, ...asked, first }), "aria-current": current }, `${from} … ${to}`);
  };
  return pages.length > 1 && pages.map(link);
}

class Chart {
  constructor({ detail, pick }) {
    Object.assign(this, { detail, pick, ranges: {}, turn: 0 });
    this.title = h("h3");
    this.note = h("p.quiet");
    this.scale = h("div.scale");
    this.reset = button("Reset zoom", () => {
      this.plot.focus();
      this.zoom({});
    });
    this.reset.hidden = true;
    this.plot = h("div.plot", { tabindex: 0, role: "group", keydown: (event) => this.press(event) });
    this.element = h("figure.card", h("figcaption", this.title, this.reset), this.plot, this.scale, this.note);
  }

  place(chart) {
    this.hasChanged = JSON.stringify(chart) !== JSON.stringify(this.whole);
    this.whole = chart;
    this.element.className = `card ${chart.size ?? ""} ${chart.plane ? "plane" : ""}`;
    this.title.textContent = chart.title;
    this.plot.ariaLabel = `Chart: ${chart.title}. Plus and minus zoom, the arrows move, and 0 resets.`;
  }

  async draw(chart) {
    const Plotly = await loadPlotly();
    if (!this.element.isConnected) return;
    const isNew = !this.shown;
    this.shown = chart;
    const colours = palette();
    const { data, layout } = figure(chart, colours, this.ranges);
    fill(this.note, data.length ? chart.thinned || chart.note : "There are no values to draw here.");
    fill(this.scale, colourBar(chart, colours));
    await Plotly.react(this.plot, data, layout, CONFIG);
    this.plot.dataset.drawn = "";
    if (isNew) this.listen(Plotly);
  }

  listen(Plotly) {
    this.plot.on("plotly_relayout", (changes) => {
      const moved = Object.keys(changes)
        .filter((key) => key.includes(".range"))
        .map((key) => key.split(".")[0]);
      if (moved.length)
        this.zoom({ ...this.ranges, ...Object.fromEntries(moved.map((name) => [name, this.plot.layout[name].range])) });
    });
    this.plot.on("plotly_click", ({ points: [{ customdata }] }) => {
      if (customdata != null && customdata !== -1) this.pick?.(customdata);
    });
    this.plot.addEventListener("dblclick", () => this.zoom({}));
    const measure = () => [this.plot.clientWidth, this.plot.clientHeight].join();
    let size = measure();
    this.watcher = new ResizeObserver(() => {
      if (this.plot.clientWidth && measure() !== size) Plotly.relayout(this.plot, { autosize: true });
      size = measure();
    });
    this.watcher.observe(this.plot);
  }

  /** Draws the part within `ranges`. Where the whole was thinned, the service sends that part's own points. */
  async zoom(ranges) {
    const turn = ++this.turn;
    const { whole } = this;
    this.ranges = ranges;
    this.reset.hidden = !Object.keys(ranges).length;
    try {
      if (!whole.thinned || this.reset.hidden) return await this.draw(whole);
      const ends = (range, isLog) => (range ?? []).map((end) => (isLog ? 10 ** end : end)).sort((a, b) => a - b);
      const [left, right] = ends(ranges.xaxis, whole.log);
      const [bottom, top] = ends(whole.plane ? ranges.yaxis : null);
      const { charts } = await this.detail({ chart: whole.id, left, right, bottom, top });
      if (turn === this.turn) await this.draw(charts[0] ?? whole);
    } catch (error) {
      if (!this.shown) fill(this.plot, failure(error));
      else fill(this.note, `The detail is missing: ${error.message}.`);
    }
  }

  press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey || !this.shown) return;
    const moves = Object.entries({ xaxis: KEYS[event.key], yaxis: this.whole.plane && PLANE_KEYS[event.key] }).filter(
      ([, move]) => move,
    );
    if (!moves.length && event.key !== "0") return;
    event.preventDefault();
    const ranges = moves.length ? { ...this.ranges } : {};
    for (const [name, [shift, scale]] of moves) {
      const asNumber = (end) =>
        typeof end === "string" ? Date.parse(`${end.replace(" ", "T")}${end.length > 10 ? "Z" : ""}`) : end;
      const [low, high] = (this.ranges[name] ?? this.plot.layout[name].range).map(asNumber);
      const ends = [-0.5, 0.5].map((side) => (low + high) / 2 + (shift + side * scale) * (high - low));
      ranges[name] = this.whole.dates
        ? ends.map((end) => new Date(end).toISOString().slice(0, 23).replace("T", " "))
        : ends;
    }
    this.zoom(ranges);
  }

  remove() {
    this.watcher?.disconnect();
    if (this.shown) window.Plotly.purge(this.plot);
    this.element.remove();
  }
}

/** `detail(window)` fetches one chart anew, and `pick` gets the row or the job of a point that is clicked. */
export class Charts {
  constructor(signal, handlers = {}) {
    Object.assign(this, { handlers, element: h("div.charts"), charts: new Map() });
    const repaint = () => {
      for (const chart of this.charts.values()) if (chart.shown) chart.draw(chart.shown);
    };
    addEventListener("theme", repaint, { signal });
    signal.addEventListener("abort", () => this.show([]));
  }

  /** A chart that was there before keeps its zoom. */
  async show(wanted) {
    for (const [id, chart] of this.charts) {
      if (wanted.some((each) => each.id === id)) continue;
      chart.remove();
      this.charts.delete(id);
    }
    for (const each of wanted) {
      if (!this.charts.has(each.id))
        this.element.append(this.charts.set(each.id, new Chart(this.handlers)).get(each.id).element);
      this.charts.get(each.id).place(each);
    }
    for (const chart of this.charts.values()) {
      if (chart.hasChanged) await chart.zoom(chart.ranges);
      await new Promise((resolve) => setTimeout(resolve)); // so that the first shows while the others are drawn
    }
  }
}
