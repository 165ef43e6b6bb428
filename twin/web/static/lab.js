import { change, get, showing } from "./api.js";

export default async function lab(status) {
  const [usual, all] = await Promise.all([get("lab"), get("signals")]);
  const today = new Date().toLocaleDateString("sv", { timeZone: status.timezone });
  const yesterday = new Date(Date.parse(today) - 86400e3).toISOString().slice(0, 10);
  const day = h("input", { type: "date", required: true, value: yesterday, max: today });
  const time = h("input", { type: "time" });
  const [fields, result] = [h("div.fields"), h("div", { id: "lab", "aria-live": "polite" })];
  const inputs = new Map();

  function add(about) {
    if (!inputs.has(about.signal)) {
      const input = h("input", { inputmode: "decimal", autocomplete: "off" }),
        { unit } = shown(about);
      inputs.set(about.signal, { about, input });
      fields.append(h("label", {}, unit ? `${about.label}, ${unit}` : about.label, input));
    }
    return inputs.get(about.signal).input;
  }

  function filled() {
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

  const store = (body) =>
    showing(result, async () => {
      const { stored } = await change("lab", body);
      for (const { input } of inputs.values()) input.value = "";
      day.focus();
      return notice(
        `Stored ${stored} new or corrected result${stored === 1 ? "" : "s"} for ${when(body.day)}.`,
        "calm",
      );
    });

  async function preview() {
    const body = filled(),
      { results } = await change("lab?preview=true", body),
      doubted = results.filter((x) => x.doubt);
    const rows = results.map((x) => [
      x.label,
      mark(x.doubt ? "watch" : "plain", (body.below.includes(x.signal) ? "<" : "") + amount(x.value, x)),
      x.replaces == null ? "Nothing" : mark("watch", amount(x.replaces, x)),
    ]);
    return [
      table([when(body.day), "Result", "Replaces"], rows),
      doubted.map((x) => notice(`Is ${x.label} right? ${x.doubt}`)),
      h(
        "p",
        {},
        h(
          "button.primary",
          { onclick: () => store(body) },
          doubted.length ? "Store them all the same" : "Store these results",
        ),
      ),
    ];
  }

  for (const about of usual) add(about);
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
      { onsubmit, oninput: () => result.replaceChildren() },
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

lab.news = () => 0; // a new forecast must not wipe what is being typed
