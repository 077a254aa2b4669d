// One parameter across the jobs of a label.

import { given, go, query } from "./address.js";
import { Charts, loadPlotly } from "./charts.js";
import { badge, card, clock, count, counted, failure, field, fill, h, loading, notice, options, table } from "./dom.js";
import { filterForm, labelsOf, pager } from "./filters.js";
import { get, poll } from "./service.js";

function account(trend) {
  const leftOut = Object.entries(trend.left_out).map(([why, number]) => `${why} (${count(number)})`);
  return [
    trend.count > 0 &&
      `${counted(trend.count, "fit")}, ${count(trend.not_ok)} not ok. Bars are one standard deviation. `,
    leftOut.length > 0 && `Jobs left out: ${leftOut.join(", ")}. `,
    trend.models.length > 1 && `These fits have ${trend.models.length} different models. `,
    trend.next_page_token && "There are older jobs. ",
  ];
}

function newest(trend) {
  const row = ({ id, time, estimate: [value, error], verdict }) =>
    h(
      "tr",
      { "data-key": id },
      h("td", h("a", { href: query({ job: id }) }, clock(time))),
      h("td.number", value, error && h("span.quiet", ` ± ${error}`)),
      h("td", verdict ? badge("warn", verdict) : badge("good", "Ok")),
    );
  return card("Newest", table(["Submitted", `>${trend.parameter}`, "Verdict"], trend.newest.map(row)));
}

async function offerLabels(content, filters, signal) {
  const { jobs } = await get("page/jobs", signal);
  const chip = (label) => h("a.chip", { href: query({ ...filters, label }) }, label);
  const groups = Object.entries(Object.groupBy(jobs.flatMap(labelsOf), (label) => label));
  const labels = groups
    .sort((a, b) => b[1].length - a[1].length)
    .slice(0, 12)
    .map(([label]) => label);
  fill(
    content,
    notice(
      "Choose a label",
      "A trend follows one parameter across the jobs that have it.",
      h("div.chips", labels.map(chip)),
    ),
  );
}

export function showTrend(main, signal) {
  const filters = given("view", "label", "model", "parameter", "page_token");
  const choice = h(
    "select",
    { name: "parameter" },
    filters.parameter && options([[filters.parameter, filters.parameter]]),
  );
  const [state, side, pages] = [h("div", loading()), h("div"), h("div")];
  const charts = new Charts(signal, { pick: (job) => go(query({ job })) });
  const content = h("div.upper", charts.element, side);
  const form = filterForm(filters, filters.label.length > 0 && field("Parameter", choice));
  main.append(h("div.heading", h("h1", "Trend")), form, h("div.stack", state, content, pages));
  const fail = (error) => {
    fill(state, failure(error));
    content.hidden = true;
  };
  if (!filters.label.length) return poll(signal, () => offerLabels(state, filters, signal), fail);
  loadPlotly().catch(() => {}); // meanwhile; a chart reports a failure
  const step = async () => {
    const trend = await get(`page/trend${query({ ...filters, view: null })}`, signal);
    const names = [...new Set([...trend.parameters, trend.parameter])];
    if (document.activeElement !== choice || choice.length < 2) {
      fill(choice, options(names.map((name) => [name, name])));
      choice.value = trend.parameter;
    }
    fill(state, trend.count ? h("p.quiet", account(trend)) : notice("No fit to show", h("span", account(trend))));
    fill(side, trend.count > 0 && newest(trend));
    fill(pages, pager(filters, trend.next_page_token));
    content.hidden = false;
    await charts.show(trend.count ? trend.charts : []);
    return Math.max(3000, trend.due - Date.now());
  };
  return poll(signal, step, fail);
}
