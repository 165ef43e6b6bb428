// A day's lab results, typed in, checked and then stored.

import { clear, sending, showing } from "./actions.js";
import { change, get } from "./api.js";

// The form outlives each redrawing, so that nothing typed is lost.
const day = h("input", { type: "date", required: true });
const time = h("input", { type: "time" });
const fields = h("div.fields");
const result = h("div", { id: "lab", "aria-live": "polite" });
const inputs = new Map();

export default async function lab(status) {
  const [usual, all] = await Promise.all([get("lab"), get("signals")]);
  if (![...inputs.values()].some(({ input }) => input.value))
    day.value = new Date(Date.parse(status.today) - 86400e3).toISOString().slice(0, 10);
  day.max = status.today;
  const earlier = JSON.parse(localStorage.labFields ?? "[]");
  for (const about of all)
    if (earlier.includes(about.signal) || usual.some((x) => x.signal === about.signal)) add(about);
  const more = h(
    "select",
    {},
    all.map(({ label }, value) => h("option", { value }, label)),
  );
  const onsubmit = (event) => {
    event.preventDefault();
    showing(result, preview);
  };
  return card(
    "A day's lab results",
    muted(
      "Fill in what you have. Write <0.1 for a result below the detection limit. Nothing is stored until you confirm.",
    ),
    h(
      "form",
      { onsubmit, oninput: () => clear(result) },
      h("div.row", {}, h("label", {}, "Day of the sample", day), h("label", {}, "Time, if it is a grab sample", time)),
      fields,
      h(
        "div.row.choices",
        {},
        h("button.primary", {}, "Check"),
        h("label", {}, "Another signal", more),
        h("button", { type: "button", onclick: () => add(all[more.value]).focus() }, "Add"),
      ),
    ),
    result,
  );
}

lab.news = (status) => status.today;

function add(about) {
  if (!inputs.has(about.signal)) {
    const input = h("input", { inputmode: "decimal", autocomplete: "off" });
    const { unit } = shown(about);
    inputs.set(about.signal, { about, input });
    fields.append(h("label", {}, unit ? `${about.label}, ${unit}` : about.label, input));
    localStorage.labFields = JSON.stringify([...inputs.keys()]);
  }
  return inputs.get(about.signal).input;
}

function filledIn() {
  const body = { day: day.value, time: time.value || null, results: {}, below: [] };
  for (const [signal, { about, input }] of inputs) {
    const text = input.value.trim();
    if (!text) continue;
    const value = typed(text.replace(/^</, ""));
    if (Number.isNaN(value))
      throw new Error(`“${text}” for ${about.label} is no clear number. Write it like 2.5, 1200 or <0.1.`);
    body.results[signal] = shown(about).from(value);
    if (text.startsWith("<")) body.below.push(signal);
  }
  if (!Object.keys(body.results).length) throw new Error("Type at least one result.");
  return body;
}

async function preview() {
  const body = filledIn();
  const { results } = await change("lab?preview=true", body);
  const doubted = results.filter((x) => x.doubt);
  const replaced = (x) => mark("watch", amount(x.replaces, x, { censored: x.replaces_censored, digits: 5 }));
  const rows = results.map((x) => [
    x.label,
    mark(x.doubt ? "watch" : "plain", amount(x.value, x, { censored: -body.below.includes(x.signal), digits: 5 })),
    !x.is_new ? "It is stored already" : x.replaces == null ? "Nothing" : replaced(x),
  ]);
  const button = h(
    "button.primary",
    { onclick: () => store(body) },
    doubted.length ? "Store them all the same" : "Store these results",
  );
  return [
    table([when(body.day), "Result", "Replaces"], rows),
    doubted.map((x) => notice(`Is ${x.label} right? ${x.doubt}`)),
    results.filter((x) => x.remark).map((x) => notice(`${x.label}: ${x.remark}`)),
    h("p", {}, button),
  ];
}

function store(body) {
  return sending(result, async () => {
    const { stored } = await change("lab", body);
    for (const { input } of inputs.values()) input.value = "";
    day.focus();
    return notice(`Stored ${stored} new or corrected result${stored === 1 ? "" : "s"} for ${when(body.day)}.`, "calm");
  });
}
