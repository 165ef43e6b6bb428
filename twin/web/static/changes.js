// The form for a case: a list of dated changes, and perhaps another plant file. Values are kept in Twin's units.

const FACTORS = [
  { key: "growth", label: "growth, flow and load", unit: "×", value: 1.1 },
  { key: "load", label: "strength of the sewage", unit: "×", value: 1.1 },
  { key: "storm", label: "a day's storm, flow", unit: "×", value: 2.5 },
  { key: "rain", label: "a shower", unit: "mm", value: 30 },
];
const NEW_LOAD = [
  { key: "flow", label: "flow", unit: "m³/d" },
  { key: "cod", label: "COD", unit: "g/m³" },
  { key: "tkn", label: "TKN", unit: "g/m³" },
  { key: "tp", label: "phosphorus", unit: "g/m³" },
];

// A saved case as rows of one change each.
function rowsOf(saved) {
  return [saved, ...(saved.changes ?? [])].flatMap(({ start, end, add, set, rain_hours, ...rest }) => [
    ...FACTORS.filter(({ key }) => key in rest).map(({ key }) => ({ key, value: rest[key], start, end, rain_hours })),
    ...Object.entries(set ?? {}).map(([key, value]) => ({ key, value, start, end })),
    ...(add ? [{ key: "add", value: { ...add }, start, end }] : []),
  ]);
}

function amountField(about, value, keep, label = about.label) {
  const { unit, to, from } = shown(about);
  const written = typeof value === "number" ? Number(to(value).toPrecision(4)) : value;
  const onchange = ({ target }) => {
    const plain = typed(target.value);
    keep(Number.isNaN(plain) ? target.value : Number(from(plain).toPrecision(6)));
  };
  const text = typeof value === "string" || !unit ? label : `${label}, ${unit}`;
  return h("label", {}, text, h("input.amount", { inputmode: "decimal", value: written ?? "", onchange }));
}

// `plant` is the reply of that name. Without `dated`, every change holds from now on.
export function caseForm(plant, { dated }) {
  const keyed = (list) => list.map((x) => ({ ...x, key: x.signal }));
  const groups = {
    Sewage: dated ? [...FACTORS, { key: "add", label: "a new load, such as a brewery", value: {} }] : [FACTORS[1]],
    Settings: keyed(plant.settings.filter((x) => x.signal !== "influent.flow")),
    Sizes: keyed(plant.sizes ?? []),
    Wasting: dated ? keyed(plant.targets ?? []) : [],
  };
  const known = Object.values(groups).flat();
  const aboutOf = (key) => known.find((x) => x.key === key) ?? { key, label: key, unit: "" };
  const [list, other] = [h("div"), h("p.muted")];
  let rows = [];
  let layout = null;

  function line(row) {
    const about = aboutOf(row.key);
    const day = (key, label) =>
      h(
        "label",
        {},
        label,
        h("input", { type: "date", value: row[key], onchange: ({ target }) => (row[key] = target.value || undefined) }),
      );
    const fields =
      row.key === "add"
        ? NEW_LOAD.map((x) => amountField(x, row.value[x.key], (y) => (row.value[x.key] = y || 0), `new ${x.label}`))
        : amountField(about, row.value, (x) => (row.value = x));
    const remove = () => draw(rows.filter((x) => x !== row));
    return h(
      "div.row.change",
      {},
      fields,
      dated && [day("start", "From"), !["storm", "rain"].includes(row.key) && day("end", "To")],
      h("button.unprinted", { onclick: remove, "aria-label": `Remove ${about.label}` }, "Remove"),
    );
  }

  function draw(next, tables = layout) {
    [rows, layout] = [next, tables];
    list.replaceChildren(...rows.map(line));
    const back = h("button.unprinted", { onclick: () => draw(rows, null) }, "Back to this plant");
    other.replaceChildren(...(layout ? ["This case has another plant file. ", back] : []));
  }

  const adding = h(
    "select",
    {
      onchange: () => {
        const { key, value } = aboutOf(adding.value);
        adding.value = "";
        draw([...rows, { key, value: structuredClone(value) }]);
      },
    },
    h("option", { value: "" }, "Choose…"),
    Object.entries(groups).map(
      ([label, own]) =>
        own.length > 0 &&
        h(
          "optgroup",
          { label },
          own.map((x) => h("option", { value: x.key }, x.label)),
        ),
    ),
  );
  const file = h("input", {
    type: "file",
    accept: ".toml",
    onchange: async () => {
      const text = await file.files[0]?.text();
      file.value = "";
      if (text) draw(rows, text);
    },
  });
  const choices = [h("label", {}, "Add a change", adding), h("label", {}, "Or try another plant file", file)];
  return {
    element: h("div", {}, list, other, h("div.row.unprinted", {}, choices)),
    load: (saved) => draw(rowsOf(saved), saved.plant ?? null),
    value: () => ({
      changes: rows.map(({ key, value, ...rest }) => ({
        ...rest,
        ...(key.includes(".") ? { set: { [key]: value } } : { [key]: value }),
      })),
      plant: layout,
    }),
  };
}
