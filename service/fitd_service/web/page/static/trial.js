// Try a fit: a file or pasted columns, a model, and the commands that repeat it.

import { query } from "./address.js";
import { button, card, counted, failure, fill, h, loading, options, save, sentence, table } from "./dom.js";
import { followJob } from "./job.js";
import { call, get, poll } from "./service.js";

const COLUMNS = { x: "x", y: "y", sigma: "Error of y (σ)", imag: "Imaginary part of y" };
const PASTED = "pasted.txt";

export function showTrial(main, signal) {
  const content = h("div.stack", loading());
  main.append(h("div.heading", h("h1", "Try a fit")), content);
  const step = async () => content.replaceChildren(...new Trial(await get("page/form", signal), signal).elements);
  poll(signal, step, (error) => fill(content, failure(error)));
}

/** A control under its title, with the place for its error. */
function entry(name, title, tag, attributes, ...children) {
  const about = { id: `field-${name}`, name, "aria-describedby": `problem-${name}`, spellcheck: "false" };
  const problem = h("p.problem", { id: `problem-${name}`, role: "alert" });
  return h("div.field", h("label", { for: about.id }, title), h(tag, { ...about, ...attributes }, children), problem);
}

class Trial {
  constructor(choices, signal) {
    this.signal = signal;
    this.readerOptions = choices.reader_options.map(([name]) => name);
    this.data = null;
    this.running = {};
    this.preview = h("div.preview");
    this.result = h("div");
    this.commands = h("div");
    const submit = (event) => {
      event.preventDefault();
      this.fit();
    };
    this.form = h("form.pair", { submit }, this.dataCard(choices), this.modelCard(choices));
    this.elements = [this.form, this.result, this.commands];
    addEventListener("dragover", (event) => event.dataTransfer.types.includes("Files") && event.preventDefault(), {
      signal,
    });
    addEventListener("drop", (event) => this.drop(event), { signal });
  }

  dataCard(choices) {
    const option = ([name, title, placeholder]) =>
      entry(name, title, "input", { placeholder, change: () => this.read() });
    let typing;
    const input = ({ target }) => {
      clearTimeout(typing);
      this.form.elements.file.value = "";
      typing = setTimeout(() => this.take(target.value.trim() ? new File([target.value], PASTED) : null, true), 300);
    };
    return card(
      "1. Data",
      h(
        "div.drop",
        entry("file", "Drop a file on this page, or choose one", "input", {
          type: "file",
          change: ({ target }) => this.take(target.files[0]),
        }),
      ),
      entry("pasted", "Or paste columns", "textarea", { rows: 3, wrap: "off", input }),
      h(
        "details",
        h("summary", "How to read it, where fitd cannot tell"),
        h("div.fields", choices.reader_options.map(option)),
      ),
      this.preview,
    );
  }

  modelCard({ models, losses }) {
    const about = h("p.quiet");
    const input = ({ target }) => {
      const [, description, parameters] = models.find(([name]) => name === target.value.trim()) ?? [];
      fill(about, parameters && `${description} Parameters: ${parameters.join(", ")}.`);
    };
    const text = (name, title, placeholder) => entry(name, title, "input", { placeholder, autocomplete: "off" });
    return card(
      "2. Model",
      h(
        "div.fields",
        Object.entries(COLUMNS).map(([name, title]) => entry(name, title, "select", { disabled: true })),
      ),
      entry("model", "Model or formula", "input", {
        list: "models",
        placeholder: "a*exp(-x/tau) + c, or gaussian + linear",
        input,
      }),
      h("datalist", { id: "models" }, options(models)),
      about,
      h(
        "div.fields",
        text("start", "Start", "tau=2, c=0"),
        text("bounds", "Bounds", "tau=0:10"),
        text("fixed", "Fixed at their start", "c"),
        text("include", "Range of x", "450:590"),
        entry(
          "estimator",
          "y holds",
          "select",
          {},
          options([
            ["", "measurements"],
            ["poisson", "counts (Poisson)"],
          ]),
        ),
        entry(
          "loss",
          "Outliers",
          "select",
          {},
          options(losses.map((loss) => (loss === "linear" ? ["", "count fully"] : [loss, `${loss} loss`]))),
        ),
      ),
      h("div.actions", h("button.primary", "Fit")),
      h("p.problem", { id: "problem-form", role: "alert" }),
    );
  }

  drop(event) {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    this.form.elements.file.files = event.dataTransfer.files;
    this.take(event.dataTransfer.files[0]);
  }

  take(file, isPasted = false) {
    if (!isPasted) this.form.elements.pasted.value = "";
    Object.assign(this, { data: file, isPasted });
    this.clearResult();
    this.read();
  }

  /** A signal for one kind of work, which ends the last of that kind. */
  restart(kind) {
    this.running[kind]?.abort();
    this.running[kind] = new AbortController();
    return AbortSignal.any([this.signal, this.running[kind].signal]);
  }

  clearResult() {
    fill(this.result);
    fill(this.commands);
    return this.restart("fit");
  }

  values() {
    return { ...Object.fromEntries(new FormData(this.form)), pasted: null, file: this.data.name };
  }

  /** Beside its field. Without an error, it clears them all. */
  blame(error) {
    for (const problem of this.form.querySelectorAll(".problem")) problem.textContent = "";
    for (const control of this.form.elements) control.ariaInvalid = null;
    if (!error) return;
    const name = error.field?.match(/^\w+/)?.[0] ?? "";
    const own = ["file", "data"].includes(name) ? (this.isPasted ? "pasted" : "file") : name;
    const control = this.form.elements.namedItem(own);
    document.getElementById(`problem-${control ? own : "form"}`).textContent = sentence(error.message);
    if (!control) return;
    control.ariaInvalid = true;
    if (this.readerOptions.includes(own)) control.closest("details").open = true;
    if (document.activeElement !== this.form.elements.pasted) control.focus();
  }

  async read() {
    const signal = this.restart("read");
    this.blame();
    fill(this.preview, this.data && loading());
    try {
      const response =
        this.data && (await call(`page/table${query(this.values())}`, { method: "POST", body: this.data, signal }));
      this.offer(await response?.json());
    } catch (error) {
      if (signal.aborted) return;
      this.offer(null);
      this.blame(error);
    }
  }

  offer(found) {
    const columns = found?.columns ?? [];
    const title = ({ number, name }) => (name ? `${number}: ${name}` : `column ${number}`);
    const choices = columns.map((column) => [column.number, title(column)]);
    // A choice stays only while the columns are the same ones.
    if (JSON.stringify(choices) !== this.offered) {
      for (const role of Object.keys(COLUMNS)) {
        const select = this.form.elements[role];
        select.replaceChildren(...options([["", "none"], ...choices], found?.defaults[role]));
        select.disabled = !found;
      }
    }
    this.offered = JSON.stringify(choices);
    if (!found) return fill(this.preview);
    const shown = columns.filter((column) => column.first);
    const rows = shown[0].first.map((_, row) =>
      h(
        "tr",
        shown.map((column) => h("td.number", column.first[row])),
      ),
    );
    const size = h(
      "p",
      h("strong", this.data.name),
      `: ${counted(found.rows, "row")}, ${counted(columns.length, "column")} of numbers.`,
    );
    return fill(
      this.preview,
      size,
      table(
        shown.map((column) => `>${title(column)}`),
        rows,
      ),
      found.notes.map((note) => h("p.quiet", note)),
    );
  }

  async fit() {
    if (!this.data) return this.blame({ field: "file", message: "Choose a file, or paste columns" });
    const [signal, asked, data] = [this.clearResult(), query(this.values()), this.data];
    const post = (path) => call(`page/${path}${asked}`, { method: "POST", body: data, signal });
    this.blame();
    fill(this.result, loading());
    try {
      const trial = await (await post("try")).json();
      fill(this.result);
      followJob(this.result, trial.id, {}, signal, ({ job }) => {
        if (job.error_field) this.blame({ field: job.error_field, message: job.error });
        else if (job.state === "succeeded") this.result.scrollIntoView({ block: "start" });
      });
      const saveRequest = () =>
        post("request").then(
          async (response) => save(await response.blob(), trial.request_file),
          (error) => this.blame(error),
        );
      const saving = [
        this.isPasted && button(`Save ${PASTED}`, () => save(data, PASTED)),
        trial.request_file && button(`Save ${trial.request_file}`, saveRequest),
      ];
      const where = h("div.actions", h("span.quiet", "Run these in the folder that has the data."), saving);
      return fill(this.commands, card("Repeat this fit", where, Object.entries(trial.commands).map(command)));
    } catch (error) {
      if (signal.aborted) return;
      fill(this.result);
      return this.blame(error);
    }
  }
}

function command([title, text]) {
  const code = h("pre", { tabindex: 0, "aria-label": title }, text);
  const copy = ({ target }) => {
    getSelection().selectAllChildren(code); // where there is no clipboard, as without TLS, the keys can copy it
    navigator.clipboard?.writeText(text).then(
      () => fill(target, "Copied"),
      () => fill(target, "Selected"),
    );
  };
  return h("div.command", h("div.actions", h("h3", title), button("Copy", copy)), code);
}
