// The scenario lives in the page's address, in Twin's units, so that a link keeps it.

import { adviceCard } from "./advice.js";
import { showing } from "./actions.js";
import { compute, get } from "./api.js";
import { futures, watchedSignals } from "./futures.js";

const WEATHER = [
  { key: "load", label: "influent load", unit: "×", value: 1, range: [0, 2] },
  { key: "growth", label: "growth, flow and load", unit: "×", value: 1, range: [0.5, 2] },
  { key: "storm", label: "a day's storm, flow", unit: "×", value: 1, range: [1, 5] },
  { key: "rain", label: "more rain", unit: "mm", value: 0, range: [0, 100] },
  { key: "rain_hours", label: "which falls over", unit: "h", value: 6, range: [1, 51] },
];

export default async function whatif(status) {
  const settings = (await get("plant")).settings.filter(({ signal }) => signal !== "influent.flow");
  const limited = status.forecasts.filter((x) => x.limit);
  const signals = watchedSignals(status);
  const query = asked(),
    result = h("div", { id: "futures" }, muted("Simulating…"));
  const known = [...settings.map((x) => x.signal), ...WEATHER.map((x) => x.key)];
  const isSound = ([key, text]) =>
    ["start", "end"].includes(key) ? /^\d{4}-\d\d-\d\d$/.test(text) : known.includes(key) && Number(text || NaN) >= 0;
  const unsound = [...query].filter((x) => !isSound(x)).map(([key]) => key);
  for (const key of unsound) query.delete(key);
  let timer;

  // A slider's first moves are not worth simulating, and a newer case cancels the older.
  function update() {
    clearTimeout(timer);
    result.ariaBusy = "true";
    const load = async (signal) => futures(await compute("whatif", scenarioOf(query), signal), signals);
    timer = setTimeout(() => showing(result, load), 200);
  }

  function set(key, value) {
    if (value === "") query.delete(key);
    else query.set(key, value);
    history.replaceState(null, "", `#whatif?${query}`);
    update();
  }

  function control(about) {
    const key = about.key ?? about.signal,
      { unit, to, from } = shown(about);
    const [min, max] = (about.range ?? reach(about)).map(to),
      short = (x) => Number(x.toPrecision(3)),
      value = short(to(Number(query.get(key) ?? about.value)));
    const field = h("input", { type: "number", step: "any", value });
    const slider = h("input", {
      type: "range",
      min,
      max,
      step: (max - min) / 100,
      value,
      "aria-label": `${about.label}, slider`,
    });
    const apply = (x) => set(key, x === "" ? "" : Number(from(Number(x)).toPrecision(6)));
    slider.oninput = () => {
      field.value = short(Number(slider.value));
      apply(field.value);
    };
    field.onchange = () => {
      slider.value = field.value;
      apply(field.value);
    };
    const text = h(
      "span",
      {},
      unit ? `${about.label}, ${unit} ` : `${about.label} `,
      key in status.assumed && assumedMark(),
    );
    return h("div.control", {}, h("label", {}, text, field), slider);
  }

  // "1 of 2 out" is a share in service of a half.
  function outage({ signal, value }) {
    const share = 1 - Number(query.get(signal) ?? value),
      name = signal.replace(".in_service", "");
    const total = [2, 3, 4, 5, 6, 7, 8, 9, 10].find((n) => Math.abs(n * share - Math.round(n * share)) < 0.01) ?? 100;
    const onchange = () => set(signal, Number((1 - out.value / all.value).toFixed(4)));
    const field = (label, min, value) =>
      h("input", { type: "number", min, value, onchange, "aria-label": `${name}, ${label}` });
    const [out, all] = [field("how many are out", 0, Math.round(total * share)), field("of how many", 1, total)];
    return h("p.outage", {}, h("span", {}, name), out, "of", all, "out");
  }

  const date = (key, label) =>
    h(
      "label",
      {},
      label,
      h("input", {
        type: "date",
        value: query.get(key),
        min: status.issued.slice(0, 10),
        onchange: ({ target }) => set(key, target.value),
      }),
    );
  const [service, adjustable] = [true, false].map((wanted) =>
    settings.filter((x) => x.signal.endsWith(".in_service") === wanted),
  );
  const rainy = "weather.rain" in { ...status.signals, ...status.plans };
  const reset = () => {
    history.replaceState(null, "", "#whatif");
    dispatchEvent(new Event("hashchange"));
  };
  update();
  return h(
    "div.split",
    {},
    card(
      "Change something",
      h("div.dates", {}, date("start", "First day"), date("end", "Last day")),
      muted(
        "Without days, a change starts now and lasts, and a storm comes in 12 hours. This page's address keeps the case. For months or years, see Studies.",
      ),
      adjustable.map(control),
      WEATHER.slice(0, rainy ? 5 : 3).map(control),
      h(
        "details",
        { open: service.some((x) => query.has(x.signal)) },
        h("summary", {}, "Take a unit out of service"),
        service.map(outage),
      ),
      h("button", { onclick: reset }, "Back to now"),
    ),
    h(
      "div",
      {},
      unsound.length > 0 &&
        notice(`Part of this link is no case of this plant, and is left out: ${unsound.join(", ")}.`),
      result,
      limited.length > 0 &&
        adviceCard(
          adjustable.filter((x) => !/^influent\.|\.(svi|temperature)$/.test(x.signal) && x.value > 0),
          limited,
          () => scenarioOf(query),
        ),
    ),
  );
}

whatif.news = () => 0; // a new forecast must not move the sliders

function scenarioOf(query) {
  const entries = [...query].map(([key, text]) => [key, ["start", "end"].includes(key) ? text : Number(text)]);
  const [set, rest] = [true, false].map((wanted) => entries.filter(([key]) => key.includes(".") === wanted));
  return { ...Object.fromEntries(rest), set: Object.fromEntries(set) };
}

function reach({ signal, value }) {
  if (signal.includes(".to_")) return [0, 1];
  if (signal.endsWith(".temperature")) return [5, 30];
  if (/\.(sludge_age|solids|svi)$/.test(signal)) return [value / 2, 1.5 * value];
  return [0, signal.endsWith(".oxygen") ? Math.max(4, 2 * value) : 2 * value || 100];
}
