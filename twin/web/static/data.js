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
const forms = h("div.grid", {}, uploadCard(), markCard());
let edits = 0;

export default async function data(status) {
  const { flags, marks } = await get("flags"),
    signals = Object.values(status.signals);
  for (const { signal, label } of signals) {
    if (![...signalChoice.options].some(({ value }) => value === signal))
      signalChoice.append(h("option", { value: signal }, label));
  }
  const faults = (signal) => flags.filter((x) => x.signal === signal);
  const state = (x) => (x.stale ? h("span.notice", {}, "stale") : "fresh");
  const rows = signals.map((x) => [
    trendLink(x.signal, x.label),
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
    ...marks.map((x) => [label(x), `${x.reason} (${x.who})`, when(x.first), when(x.last), undo(x)]),
    ...flags
      .toReversed()
      .slice(0, 30)
      .map((x) => [label(x), FAULTS[x.fault], when(x.first), when(x.last), ""]),
  ];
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
        ? table(["Signal", "Last value", "At", "State", "Faults in 90 days", "Name"], rows)
        : muted(
            "Nothing is stored yet. Upload a file below, run “twin import”, or add a source such as [folder] to the plant file.",
          ),
    ),
    forms,
    flagged.length > 0 && card("Kept out of fits", table(["Signal", "Why", "From", "To", ""], flagged)),
    links.length > 0 && card("Links", table(["Link", "State", "Stored", "Skipped", "Last skipped"], links)),
  ];
}

data.news = (status) =>
  forms.contains(document.activeElement) ? [edits] : [edits, status.issued, status.signals, status.links];

function edited() {
  edits += 1;
  dispatchEvent(new Event("twin-changed"));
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
    const query = Object.entries({ preview: previewing, order: order.value, decimal: decimal.value }).filter(
      ([, value]) => value,
    );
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
        table(["Signal", "Values", "Replaces", "First", "Last", "Last value"], rows),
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
      await change("marks", Object.fromEntries(new FormData(event.target)));
      edited();
      return notice("Marked. The twin redoes those days without it.", "calm");
    });
  };
  return card(
    "Mark a period as bad",
    muted("Its values stay in the store, but are kept out of fits and forecasts."),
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
