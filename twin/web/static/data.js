import { change, get, showing } from "./api.js";

const LINKS = {
  mqtt: "MQTT",
  influx: "InfluxDB",
  folder: "Folder",
  sql: "SQL",
  opcua: "OPC UA",
  weather: "Weather service",
  mail: "Mail",
  webhook: "Webhook",
  cluster: "Cluster",
};
// The forms outlive each redrawing, so that new data do not wipe what is being typed.
const signalChoice = h("select", { name: "signal", required: true });
const resultChoice = h("select");
const forms = h("div.grid", {}, uploadCard(), markCard(), resultsCard());
let edits = 0;

export default async function data(status) {
  const [{ flags, marks }, { imports, withdrawals }] = await Promise.all([get("flags"), get("imports")]);
  const signals = Object.values(status.signals);
  for (const { signal, label, instruments } of signals) {
    for (const { sample, name } of instruments) {
      const text = instruments.length > 1 ? `${label}, ${sample} ${name}` : label;
      offer(signalChoice, JSON.stringify({ signal, sample, instrument: name }), text);
      if (sample !== "probe") offer(resultChoice, signal, label);
    }
  }
  const takenBy = (x) => x.instruments.map((y) => h("span.line", {}, y.tag ? `${y.sample} (${y.tag})` : y.sample));
  const faults = (signal) => flags.filter((x) => x.signal === signal);
  const state = (x) => (x.stale ? h("span.notice", {}, "stale") : "fresh");
  const rows = signals.map((x) => [
    trendLink(x.signal, x.label),
    h("span", {}, takenBy(x)),
    amount(x.value, x),
    when(x.time),
    state(x),
    String(faults(x.signal).length || "–"),
    h("span.muted", {}, x.signal),
  ]);
  const label = (x) => status.signals[x.signal]?.label ?? x.signal;
  const undo = (x) =>
    h(
      "button",
      {
        onclick: ({ target }) =>
          showing(target.parentElement, () => change(`marks/${x.id}`, null, "DELETE").then(edited)),
      },
      "Undo",
    );
  const flagged = [
    ...marks.map((x) => [
      x.sample ? `${label(x)}, ${x.sample}` : label(x),
      `${x.reason} (${x.who})`,
      when(x.first),
      when(x.last),
      undo(x),
    ]),
    ...flags
      .toReversed()
      .slice(0, 30)
      .map((x) => [label(x), FAULTS[x.fault], when(x.first), when(x.last), ""]),
  ];
  const imported = imports.map((x) => [
    h("span.as-typed", {}, x.file || `Import ${x.id}`),
    when(x.time),
    x.who,
    number(x.count),
    x.withdrawn
      ? "withdrawn"
      : withdrawing((reason) => change(`imports/${x.id}?${new URLSearchParams({ reason })}`, null, "DELETE")),
  ]);
  const what = ({ of_import: key, count, values: [x] }) =>
    key || !x
      ? `${number(count)} values of ${imports.find(({ id }) => id === key)?.file || "an import"}`
      : `${label(x)} of ${when(x.time)}: ${qualified(x, status.signals[x.signal])}`;
  const withdrawn = withdrawals.map((x) => [what(x), when(x.time), x.who, x.reason]);
  const links = Object.entries(status.links).map(([name, x]) => [
    LINKS[name] ?? name,
    x.problem || x.remark || "connected",
    number(x.stored),
    number(x.skipped),
    x.last_skipped,
  ]);
  return [
    card(
      "Signals",
      rows.length
        ? table(["Signal", "Taken by", "Last value", "At", "State", "Faults in 90 days", "Name"], rows)
        : muted(
            "Nothing is stored yet. Upload a file below, run “twin import”, or add a source such as [folder] to the plant file.",
          ),
    ),
    forms,
    flagged.length > 0 && card("Kept out of fits", table(["Signal", "Why", "From", "To", ""], flagged)),
    imported.length > 0 && card("Imports", table(["File", "At", "By", "Values", ""], imported)),
    withdrawn.length > 0 && card("Withdrawn", table(["What", "At", "By", "Why"], withdrawn)),
    links.length > 0 && card("Links", table(["Link", "State", "Stored", "Skipped", "Last skipped"], links)),
  ];
}

data.news = (status) =>
  document.activeElement.closest("#view form, #view .grid")
    ? [edits]
    : [edits, status.issued, status.signals, status.links];

function edited() {
  edits += 1;
  dispatchEvent(new Event("twin-changed"));
}

function offer(select, value, text) {
  const option = [...select.options].find((x) => x.value === value) ?? select.appendChild(h("option", { value }));
  option.textContent = text;
}

const qualified = (x, about) =>
  (({ "-1": "<", 1: ">" })[x.censored] ?? "") + (about ? amount(x.value, about) : x.value);

/** A button that asks for the reason, and only then sends. */
function withdrawing(send) {
  const place = h("div");
  const ask = () => {
    const reason = h("input", { required: true, maxlength: 200, "aria-label": "Why withdraw", placeholder: "Why" });
    const onsubmit = (event) => {
      event.preventDefault();
      showing(place, async () => {
        await send(reason.value);
        edited();
        return "withdrawn";
      });
    };
    place.replaceChildren(h("form.row", { onsubmit }, reason, h("button", {}, "Confirm")));
    reason.focus();
  };
  place.append(h("button", { onclick: ask }, "Withdraw"));
  return place;
}

function resultsCard() {
  const result = h("div", { id: "results", "aria-live": "polite" });
  const last = h("input", { type: "date" });
  const list = () =>
    showing(result, async () => {
      const signal = resultChoice.value;
      if (!signal) return muted("No lab result is stored yet.");
      const query = new URLSearchParams({ lab: true, count: 10, ...(last.value && { last: `${last.value}T23:59` }) });
      const [found, known] = await Promise.all([get(`measurements/${signal}?${query}`), get("signals")]);
      const about = known.find((x) => x.signal === signal);
      const rows = found
        .toReversed()
        .map(({ time, sample, value, censored }) => [
          when(time),
          sample,
          qualified({ value, censored }, about),
          withdrawing((reason) => change("withdrawals", { signal, time, sample, value, reason })),
        ]);
      return rows.length ? table(["Sample of", "Taken as", "Result", ""], rows) : muted("It has no result by then.");
    });
  return card(
    "Withdraw a lab result",
    muted("It no longer counts, for the permit either. The store keeps it, with who withdrew it and why."),
    h("div.row", {}, h("label", {}, "Results of", resultChoice), h("label", {}, "Up to", last)),
    h("button", { onclick: list }, "List its last results"),
    result,
  );
}

function uploadCard() {
  const choice = (options) =>
    h(
      "select",
      { onchange: () => preview() },
      Object.entries({ "": "as the file shows", ...options }).map(([value, text]) => h("option", { value }, text)),
    );
  const [order, decimal] = [
    choice({ day: "day first", month: "month first" }),
    choice({ point: "point", comma: "comma" }),
  ];
  const file = h("input", { type: "file", id: "file", onchange: () => preview() }),
    result = h("div", { id: "upload", "aria-live": "polite" });
  const send = (previewing) => {
    const query = Object.entries({
      preview: previewing,
      name: file.files[0].name,
      order: order.value,
      decimal: decimal.value,
    }).filter(([, value]) => value);
    return change(`uploads?${new URLSearchParams(query)}`, file.files[0]);
  };
  const store = () =>
    showing(result, async () => {
      const { stored } = await send(false);
      file.value = "";
      edited();
      return notice(`Stored ${stored.toLocaleString("en")} new or corrected values.`, "calm");
    });
  const preview = () =>
    file.files[0] &&
    showing(result, async () => {
      const { signals, warnings } = await send(true),
        known = await get("signals");
      const rows = Object.entries(signals).map(([name, x]) => [
        h("span", { style: "display: inline-block" }, name),
        x.instruments.join(", "),
        number(x.count),
        x.replaces ? mark("watch", number(x.replaces)) : "–",
        when(x.first),
        when(x.last),
        amount(
          x.value,
          known.find(({ signal }) => signal === name),
        ),
      ]);
      return [
        table(["Signal", "Taken by", "Values", "Replaces", "First", "Last", "Last value"], rows),
        warnings.map((text) => notice(text)),
        h("p", {}, h("button.primary", { onclick: store }, "Store these values")),
      ];
    });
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

function markCard() {
  const result = h("div", { id: "marked", "aria-live": "polite" });
  const input = (label, name, type) => h("label", {}, label, h("input", { name, type, required: true }));
  const onsubmit = (event) => {
    event.preventDefault();
    showing(result, async () => {
      const { signal, ...period } = Object.fromEntries(new FormData(event.target));
      await change("marks", { ...JSON.parse(signal), ...period });
      edited();
      return notice("Marked. The twin redoes those days without it.", "calm");
    });
  };
  return card(
    "Mark a period as bad",
    muted("That instrument's values stay in the store, but no longer count. The signal's other instruments do."),
    h(
      "form",
      { onsubmit },
      h(
        "div.row",
        {},
        h("label", {}, "Signal", signalChoice),
        input("From", "first", "datetime-local"),
        input("To", "last", "datetime-local"),
        input("Why", "reason", "text"),
      ),
      h("button", {}, "Mark as bad"),
    ),
    result,
  );
}
