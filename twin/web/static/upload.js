// A data file: what storing it would do, which its user can correct, and then the storing itself.

import { sending, showing } from "./actions.js";
import { change, get } from "./api.js";

const MOST_COLUMNS = 60; // that can be corrected here

export function uploadCard(stored) {
  const option = ([value, text]) => h("option", { value }, text);
  const choice = (options) =>
    h("select", { onchange: () => preview() }, Object.entries({ "": "as the file shows", ...options }).map(option));
  const order = choice({ day: "day first", month: "month first" });
  const decimal = choice({ point: "point", comma: "comma" });
  const file = h("input", { type: "file", id: "file", onchange: () => start() });
  const result = h("div", { id: "upload", "aria-live": "polite" });
  let stated; // by its user: the time's column, and signals and units by heading
  let known; // the last preview that worked, whose fields stay on the page while a correction is refused

  function start() {
    stated = { time: "", signal: {}, unit: {} };
    known = null;
    preview();
  }

  function queryFor(name) {
    const plain = { name, order: order.value, decimal: decimal.value, time: stated.time };
    const pairs = ["signal", "unit"].flatMap((key) => Object.entries(stated[key]).map((x) => [key, x.join("=")]));
    return new URLSearchParams([...Object.entries(plain).filter(([, value]) => value), ...pairs]);
  }

  // The button stores the very bytes that were previewed, in the way in which they were read.
  const preview = () =>
    showing(result, async () => {
      const [chosen] = file.files;
      if (!chosen) return null;
      const query = queryFor(chosen.name);
      const body = new Blob([await chosen.arrayBuffer()]);
      const signals = await get("signals");
      try {
        known = await change(`uploads?${query}&preview=true`, body);
      } catch (error) {
        if (!known) throw error;
        return [notice(error.message, "alarm"), corrections(signals, true)];
      }
      const button = h("button.primary", { onclick: () => store(query, body) }, "Store these values");
      return [outcome(known, signals), corrections(signals, !known.taken), known.taken > 0 && h("p", {}, button)];
    });

  const store = (query, body) =>
    sending(result, async () => {
      const found = await change(`uploads?${query}`, body);
      file.value = "";
      stored();
      const unseen = found.warnings.filter((text) => !known.warnings.includes(text));
      return [notice(`Stored ${count(found.stored)} new or corrected values.`, "calm"), unseen.map((x) => notice(x))];
    });

  function corrections(signals, needed) {
    const state = (action) => (event) => {
      action(event.target.value);
      preview();
    };
    const select = (label, options, chosen, action) =>
      h(
        "select",
        { "aria-label": label, onchange: state(action) },
        options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)),
      );
    const choices = [["", "leave it out"], ...signals.map((x) => [x.signal, x.label])];
    const rows = Object.entries(known.columns)
      .slice(0, MOST_COLUMNS)
      .map(([heading, signal]) => [
        h("span.as-typed", {}, heading),
        select(`Signal of ${heading}`, choices, stated.signal[heading] ?? signal ?? "", (value) => {
          stated.signal[heading] = value;
          // Under US units, a bare number is likelier in those than in Twin's own.
          const scale = shown(signals.find((x) => x.signal === value) ?? {});
          if (scale.factor !== 1) stated.unit[heading] ??= scale.unit;
        }),
        h("input.amount", {
          "aria-label": `Unit of ${heading}`,
          placeholder: "as stated",
          value: stated.unit[heading],
          onchange: state((value) => {
            stated.unit[heading] = value.trim();
          }),
        }),
      ]);
    const headings = known.headings.map((x) => [x, x]);
    const times = select("Column of times", headings, stated.time || known.time, (value) => {
      stated.time = value;
    });
    const open = needed || Boolean(stated.time) || Object.keys({ ...stated.signal, ...stated.unit }).length > 0;
    return h(
      "details",
      { open },
      h("summary", {}, "Correct how it is read"),
      h("label", {}, "The time is in", times),
      table(["Column", "Signal", "Unit"], rows),
      muted("Once you store it, the plant file keeps these choices for the next file of this kind."),
    );
  }

  return card(
    "Upload a lab sheet",
    muted("CSV or Excel. You see what was understood before anything is stored."),
    h(
      "div.row",
      {},
      h("label", {}, "File", file),
      h("label", {}, "Dates", order),
      h("label", {}, "Decimal mark", decimal),
    ),
    result,
  );
}

function outcome(found, signals) {
  const rows = Object.entries(found.signals).map(([name, x]) => {
    const about = signals.find(({ signal }) => signal === name);
    return [
      about.label,
      x.instruments.join(", "),
      count(x.count),
      x.replaces ? mark("watch", count(x.replaces)) : "–",
      when(x.first),
      when(x.last),
      amount(x.value, about, x),
    ];
  });
  const left = Object.entries(found.left).map(([reason, cells]) => `${count(cells)} ${reason}`);
  const tally = `${count(found.taken)} values are taken, of which ${count(found.new)} are new or corrected.`;
  return [
    rows.length > 0 && table(["Signal", "Taken by", "Values", "Replaces", "First", "Last", "Last value"], rows),
    h("p", {}, tally, left.length > 0 && ` Left out: ${left.join("; ")}.`),
    [...found.passed, ...found.warnings].map((text) => notice(text)),
  ];
}
