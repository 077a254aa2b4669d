// A fit: the verdict first, then the picture and the numbers.

import { Charts, pageLinks } from "./charts.js";
import { card, count, counted, fill, h, sentence, table } from "./dom.js";

export function verdictBox(tone, title, lines, ...more) {
  const items = lines.filter(Boolean).map((line) => h("li", sentence(line)));
  return h(`div.verdict.${tone}`, h("strong", title), items.length > 0 && h("ul", items), more);
}

function verdict({ fit, notes, job: drawn }, job, isRow) {
  if (!fit) return withoutFit(job, isRow);
  const lines = [...fit.findings, ...notes.filter(([, warns]) => warns).map(([text]) => text)];
  const isEarly = !isRow && drawn.state !== "succeeded";
  if (fit.ok) lines.unshift("The fit converged, and no check speaks against its numbers");
  if (isEarly) {
    const end = drawn.error ?? "the scan goes on";
    lines.push(`This is the fit of ${count(drawn.points_fitted)} of ${counted(drawn.points, "point")}; ${end}`);
  }
  const title = `${fit.ok ? "Ok" : "Not ok"}${isEarly ? " so far" : ""}${fit.ok ? "" : `: ${fit.verdict}`}`;
  return verdictBox(fit.ok ? "good" : "warn", title, lines);
}

function withoutFit(job, isRow) {
  if (isRow) return verdictBox("idle", "Not fitted", [job.error ?? "The batch has not reached this row yet"]);
  if (job.state === "failed") return verdictBox("bad", "Failed", [job.error]);
  if (job.state === "cancelled") return verdictBox("idle", "Cancelled", ["The job was cancelled before it had a fit"]);
  if (job.open) {
    return verdictBox("busy", "Waiting for points", [`The scan has ${counted(job.points, "point")}`, job.waiting]);
  }
  if (job.state === "queued") return verdictBox("idle", "Queued", ["The job waits for a worker"]);
  const { iteration, chi2 } = job.progress ?? {};
  return verdictBox("busy", "Running", [
    chi2 != null && `At iteration ${count(iteration)}, χ² is ${chi2.toPrecision(6)}`,
  ]);
}

function parameters({ estimates, errors }) {
  const row = ([name, value, error, remark]) =>
    h(
      "tr",
      h("th", { scope: "row" }, name, remark && h("small", remark)),
      h("td.number", value),
      h("td.number.quiet", error && `± ${error}`),
    );
  return card(
    "Parameters",
    h("div.estimates", table(["Name", ">Value", ">Error"], estimates.map(row))),
    h("p.quiet", errors),
  );
}

function quality({ statistics, remarks }, notes) {
  const lines = [...remarks, ...notes.filter(([, warns]) => !warns).map(([text]) => text)];
  const figures = h(
    "dl",
    statistics.map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );
  return card(
    "Quality",
    figures,
    lines.map((line) => h("p.quiet", sentence(line))),
  );
}

function correlations({ names, matrix, of }, isRow) {
  if (names.length < 2) {
    const why =
      isRow && !names.length
        ? "A batch keeps them if it is sent with covariance=True."
        : "Fewer than two parameters have errors.";
    return card("Correlations", h("p.quiet", why));
  }
  const cell = (value) => {
    const element = h(
      `td.number.shaded${Math.abs(value) >= 0.9 ? ".strong" : ""}`,
      value?.toFixed(Math.abs(value) > 0.99 ? 3 : 2).replace("-0.00", "0.00"),
    );
    element.style.setProperty("--strength", `${45 * value * value}%`);
    return element;
  };
  const rows = names.map(
    (name, i) => i > 0 && h("tr", h("th", { scope: "row" }, name), matrix[i].slice(0, i).map(cell)),
  );
  const headings = ["", ...names.slice(0, -1).map((name) => `>${name}`)];
  const part = of > names.length && h("p.quiet", `The ${names.length} most correlated of ${of} parameters.`);
  return card("Correlations", table(headings, rows), part);
}

export function fitBody(source) {
  const [top, pages, side, matrix, stop] = [
    h("div", { role: "status" }),
    h("div.actions"),
    h("div.stack"),
    h("div"),
    h("p.quiet"),
  ];
  const [pictures, steps] = [new Charts(source.signal, { detail: source.get }), new Charts(source.signal)];
  const lower = h("div.lower", matrix, card("Convergence", stop, steps.element));
  const isRow = Boolean(source.asked.row);
  let drawn = null;
  return {
    element: h("div.stack", top, pages, h("div.upper", pictures.element, side), lower),
    async show(view, job) {
      const { fit } = view;
      fill(top, verdict(view, job, isRow));
      if (view === drawn) return;
      drawn = view;
      fill(pages, pageLinks(view.pages, source));
      fill(side, fit && [parameters(fit), quality(fit, view.notes)]);
      fill(matrix, fit && correlations(fit.correlations, isRow));
      fill(stop, fit?.stop);
      lower.hidden = !fit;
      await pictures.show(
        view.charts.map((chart) => ({ ...chart, title: [chart.part, chart.title].filter(Boolean).join(" · ") })),
      );
      await steps.show(fit?.convergence ?? []);
    },
  };
}
