import { redraw, sending, showing } from "./actions.js";
import { change, get } from "./api.js";
import { uploadCard } from "./upload.js";

const LINKS = {
  mqtt: "MQTT",
  influx: "InfluxDB",
  folder: "Folder",
  sql: "SQL",
  opcua: "OPC UA",
  weather: "Weather service",
  mail: "Mail",
  webhook: "Webhook",
  notify: "Chat or phone",
  heartbeat: "Watchdog",
  cluster: "Cluster",
};
// The forms outlive each redrawing, so that new data do not wipe what is being typed.
const signalChoice = h("select", { name: "signal", required: true });
const resultChoice = h("select");
const forms = [uploadCard(edited), h("div.grid", {}, markCard(), resultsCard())];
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
    h("span", { title: x.signal }, trendLink(x.signal, x.label)),
    h("span", {}, takenBy(x)),
    amount(x.value, x, x),
    when(x.time),
    state(x),
    String(faults(x.signal).length || "–"),
  ]);
  const label = (x) => status.signals[x.signal]?.label ?? x.signal;
  const undo = (x) =>
    h(
      "button",
      {
        onclick: ({ target }) =>
          sending(target.parentElement, () => change(`marks/${x.id}`, null, "DELETE").then(edited)),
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
    count(x.count),
    x.withdrawn
      ? "withdrawn"
      : withdrawing((reason) => change(`imports/${x.id}?${new URLSearchParams({ reason })}`, null, "DELETE")),
  ]);
  const what = ({ of_import: key, count: many, values: [x] }) =>
    key || !x
      ? `${count(many)} values of ${imports.find(({ id }) => id === key)?.file || "an import"}`
      : `${label(x)} of ${when(x.time)}: ${amount(x.value, status.signals[x.signal] ?? { unit: "" }, x)}`;
  const withdrawn = withdrawals.map((x) => [what(x), when(x.time), x.who, x.reason]);
  const links = Object.entries(status.links).map(([name, x]) => [
    LINKS[name] ?? name,
    worded(x.problem || x.remark || "connected"),
    count(x.stored),
    count(x.skipped),
    x.last_skipped,
  ]);
  return [
    forms[0],
    card(
      "Signals",
      rows.length
        ? table(["Signal", "Taken by", "Last value", "At", "State", "Faults in 90 days"], rows)
        : muted(
            "Nothing is stored yet. Upload a file below, run “twin import”, or add a source such as [folder] to the plant file.",
          ),
    ),
    forms[1],
    flagged.length > 0 && card("Kept out of fits", table(["Signal", "Why", "From", "To", ""], flagged)),
    imported.length > 0 && card("Imports", table(["File", "At", "By", "Values", ""], imported)),
    withdrawn.length > 0 && card("Withdrawn", table(["What", "At", "By", "Why"], withdrawn)),
    links.length > 0 && card("Links", table(["Link", "State", "Stored", "Skipped", "Last skipped"], links)),
  ];
}

data.news = (status) =>
  // Drawing it again would close an open list.
  document.activeElement.closest("#view select, #view input")
    ? [edits]
    : [edits, status.issued, status.signals, status.links];

function edited() {
  edits += 1;
  redraw();
}

function offer(select, value, text) {
  const option = [...select.options].find((x) => x.value === value) ?? select.appendChild(h("option", { value }));
  option.textContent = text;
}

/** A button that asks for the reason, and only then sends. */
function withdrawing(send) {
  const place = h("div");
  const ask = () => {
    const reason = h("input", { required: true, maxlength: 200, "aria-label": "Why withdraw", placeholder: "Why" });
    const onsubmit = (event) => {
      event.preventDefault();
      sending(place, async () => {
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
          amount(value, about, { censored, digits: 5 }),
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

function markCard() {
  const result = h("div", { id: "marked", "aria-live": "polite" });
  const input = (label, name, type) => h("label", {}, label, h("input", { name, type, required: true }));
  const onsubmit = (event) => {
    event.preventDefault();
    sending(result, async () => {
      const { signal, ...period } = Object.fromEntries(new FormData(event.target));
      await change("marks", { ...JSON.parse(signal), ...period });
      event.target.reset();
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
