import { get } from "./api.js";

const BOX = { width: 166, height: 160, gapX: 30, gapY: 22 };
const SHOWN = { oxygen: "DO", nh4: "NH₄-N", no3: "NO₃-N", po4: "PO₄-P", tss: "TSS" };
const AT_ENDS = { bod: "BOD", cod: "COD" };
const FIGURES = {
  sludge_age: ["sludge age", "d"],
  sludge_mass: ["sludge in the tanks", "kg"],
  sludge_production: ["sludge wasted", "kg/d"],
  aeration_energy: ["aeration", "kWh/d"],
  pumping_energy: ["pumping", "kWh/d"],
  mixing_energy: ["mixing", "kWh/d"],
  generated_energy: ["power from gas", "kWh/d"],
};
const SHARES = {
  share_SS: ["Readily degradable", COLOURS.blue],
  share_XS: ["Slowly degradable", "#56b4e9"],
  share_XI: ["Inert solids", COLOURS.amber],
  share_SI: ["Inert, dissolved", COLOURS.grey],
};

export default async function plant(status) {
  const found = await get("plant"),
    { estimates, fractions, compared = [] } = found;
  const figure = ([key, [label, unit]]) =>
    h(
      "div.card.figure",
      {},
      h("span.muted", {}, trendLink(`plant.${key}`, label)),
      h("b", {}, amount(estimates[`plant.${key}`], { unit })),
    );
  const comparison = (x) => [
    trendLink(x.signal, x.label),
    amount(x.measured, x),
    [amount(x.model, x), " ", x.apart && mark("watch", "apart")],
    when(x.day),
  ];
  const assumed = Object.keys(status.assumed);
  const layer = ([key, [name, colour]]) => ({
    type: "bar",
    name,
    width: 0.85 * 86400e3,
    x: noon(fractions.day),
    y: fractions[key].map((share, i) => share * fractions.cod[i]),
    marker: { color: colour },
  });
  return [
    card(
      "The plant now",
      muted(
        "The model's estimates in mg/L at each outlet, and in brackets the newest measurement. ≠ marks where the two part. A measured signal is shown as its instrument would read it, and a pump's flow as the model finds it, whatever its meter says.",
      ),
      h("div.scroll.wide", { tabindex: 0 }, sheets(found, status)),
      h("div.narrow", {}, stack(found, status)),
      assumed.length > 0 &&
        h("p", {}, assumedMark(), worded(` ${assumed.join(", ")}. Confirm them in the plant file.`)),
    ),
    h(
      "div.figures",
      {},
      Object.entries(FIGURES)
        .filter(([key]) => `plant.${key}` in estimates)
        .map(figure),
    ),
    compared.length > 0 &&
      card("Measured beside modelled", table(["Signal", "Measured", "Modelled", "Day"], compared.map(comparison))),
    card(
      "The influent's COD, day by day",
      fractions.day.length
        ? chart(
            "The influent's daily fractions",
            Object.entries(SHARES).map(layer),
            { unit: "g/m³" },
            { barmode: "stack" },
          )
        : muted("No influent COD, BOD or TSS has been measured lately. Upload a lab sheet under Data."),
    ),
  ];
}

// A place's lines, each a label and its value.
function linesOf({ name, kind }, { estimates, settings, compared = [] }, { signals }) {
  const reacts = ["tank", "sbr"].includes(kind);
  const line = (key, label, unit) => {
    const signal = `${name}.${key}`,
      { to } = shown({ unit }),
      short = (x) => number(Number(to(x)?.toFixed(2)));
    const value = settings.find((x) => x.signal === signal)?.value ?? estimates[signal]; // a DO that is held
    const latest = signals[signal] && !signals[signal].stale && signals[signal];
    const [low, high] = latest ? [value, latest.value].sort((a, b) => a - b) : [0, 0];
    // The two may be of different hours, so the same day's means must part too.
    const parts = compared.some((x) => x.signal === signal && x.apart);
    const apart = parts && !latest?.censored && high > Math.max(1.3 * low, low + 0.5) ? "≠ " : "";
    const measured = latest ? ` (${latest.censored < 0 ? "<" : ""}${short(latest.value)})` : "";
    return signal in estimates && [label, apart + short(value) + measured];
  };
  const inService = settings.find((x) => x.signal === `${name}.in_service`)?.value ?? 1;
  const outage = inService < 0.995 && ["Out of service", percent(1 - inService)];
  if (inService === 0) return [outage];
  if (kind === "digester")
    return [
      line("gas", `Gas, ${shown({ unit: "Nm³/d" }).unit}`, "Nm³/d"),
      ["VS destroyed", percent(estimates[`${name}.vs_destroyed`])],
      line("nh4", SHOWN.nh4, "g/m³"),
      line("tss", SHOWN.tss, "g/m³"),
    ];
  const quantities = Object.entries(kind ? SHOWN : { ...SHOWN, ...AT_ENDS }).filter(
    ([key]) => reacts || key !== "oxygen",
  );
  return [
    outage,
    !kind && line("flow", shown({ unit: "m³/d" }).unit, "m³/d"),
    !kind && line("temperature", shown({ unit: "°C" }).unit, "°C"),
    line("film", `Film, ${shown({ unit: "kg/d" }).unit} N`, "kg/d"),
    kind === "storage" && ["Full", percent(estimates[`${name}.level`])],
    ...quantities.map(
      ([key, label]) =>
        (name !== "influent" || key !== "no3") && line(key, reacts && key === "tss" ? "MLSS" : label, "g/m³"),
    ),
  ].filter(Boolean);
}

function pumpText({ name }, { estimates }, { assumed }) {
  const signal = `${name}.flow`,
    guessed = Object.keys(assumed).some((key) => key.startsWith(`${name}.`));
  return `${placeName(name)}: ${amount(estimates[signal], { signal, unit: "m³/d" })}${guessed ? ", assumed" : ""}`;
}

// On a phone, the places stand one below the other.
function stack(found, status) {
  return [{ name: "influent", to: found.influent }, ...found.units, { name: "effluent", to: {} }].map((node) => [
    h(
      "div.place",
      {},
      h("b", {}, node.name),
      linesOf(node, found, status).map(([label, value]) => h("span", {}, h("span.muted", {}, `${label} `), value)),
      found.pumps
        .filter((x) => x.from === node.name)
        .map((x) => h("span.pumped", {}, `${pumpText(x, found, status)}, to ${x.to}`)),
    ),
    Object.keys(node.to).length > 0 && muted(`↓ ${Object.keys(node.to).join(", ")}`),
  ]);
}

// Each unit stands one column after the last that leads to it. Gives the lowest edge.
function placed(nodes, top, leadsTo) {
  const rows = [];
  for (const _ of nodes) // enough rounds for the longest chain, and an end to a circle
    for (const node of nodes)
      for (const next of nodes.filter((x) => leadsTo(node, x)))
        next.column = Math.min(Math.max(next.column ?? 0, (node.column ?? 0) + 1), nodes.length - 1);
  for (const node of nodes) {
    node.column ??= node.kind && !node.sludge ? 1 : 0;
    const row = rows[node.column] ?? 0;
    rows[node.column] = row + 1;
    Object.assign(node, { x: 2 + node.column * (BOX.width + BOX.gapX), y: top + row * (BOX.height + BOX.gapY) });
  }
  return Math.max(...nodes.map((node) => node.y + BOX.height));
}

// The sludge line is a sheet of its own below the water line. Pumps run in lanes under each.
function sheets(found, status) {
  const [sludge, water] = [true, false].map((own) => found.units.filter((x) => Boolean(x.sludge) === own));
  const fed = Object.entries(found.streams ?? {}).filter(([, to]) => sludge.some((x) => x.name === to));
  const hauled = fed.map(([name, to]) => `${pumpText({ name }, found, status)}, to ${to}`);
  return [
    sheet([{ name: "influent", to: found.influent }, ...water, { name: "effluent", to: {} }], found, status),
    sludge.length > 0 && [h("h2", {}, "The sludge line"), sheet(sludge, found, status), muted(hauled.join("; "))],
  ];
}

function sheet(places, found, status) {
  const { estimates } = found;
  const nodes = places.map((x) => ({ ...x }));
  const byName = new Map(nodes.map((node) => [node.name, node]));
  // An overflow that leaves this sheet is drawn like a pump.
  const leaving = nodes.flatMap(({ name, to }) =>
    Object.keys(to)
      .filter((x) => !byName.has(x))
      .map((target) => ({ name, from: name, to: target })),
  );
  const pumps = [...found.pumps.filter((x) => byName.has(x.from)), ...leaving];
  const pumped = (from, to) => from.sludge && pumps.some((x) => x.from === from.name && x.to === to.name);
  const floor = placed(nodes, 24, (from, to) => to.name in from.to || pumped(from, to));
  const width = Math.max(...nodes.map((node) => node.x)) + BOX.width + (nodes[0].sludge ? 260 : 2);
  const height = floor + 26 * pumps.length + 14;
  const arrow = { "marker-end": "url(#arrow)" };
  const water = (from, to) =>
    h(from.to[to.name] ? "path.water" : "path.water.bypass", {
      ...arrow,
      d:
        to.column === from.column + 1
          ? `M${from.x + BOX.width} ${from.y + 64} h12 V${to.y + 64} H${to.x}`
          : `M${from.x + BOX.width} ${from.y + 30} h6 V10 H${to.x + BOX.width / 2} V${to.y}`,
    });
  const pump = ({ name, from, to }, i) => {
    const [source, target, lane] = [byName.get(from), byName.get(to), floor + 26 * (i + 1)];
    const along = (node) => node.x + (BOX.width * (i + 1)) / (pumps.length + 1),
      start = along(source);
    const end = target ? along(target) : start + 150;
    const path = h("path.pump", {
      ...arrow,
      d: `M${start} ${source.y + BOX.height} V${lane} H${end}${target ? ` V${target.y + BOX.height}` : ""}`,
    });
    return [
      path,
      h(
        "text.pumping",
        { x: start + (end < start ? -8 : 8), y: lane - 5, "text-anchor": end < start ? "end" : "start" },
        pumpText({ name }, found, status) + (target || to === "waste" ? "" : `, to ${to}`),
      ),
    ];
  };
  const box = ({ name, kind, x, y }) => {
    const reacts = ["tank", "sbr"].includes(kind);
    const values = linesOf({ name, kind }, found, status);
    const style = !kind ? "end" : reacts && estimates[`${name}.oxygen`] > 0.1 ? "aerated" : "";
    return h(
      "g",
      { transform: `translate(${x} ${y})` },
      h(`rect.${style}`, { width: BOX.width, height: BOX.height, rx: kind && !reacts ? 22 : 5 }),
      h("text", { x: 12, y: 22, "font-weight": 700 }, name.length > 15 ? `${name.slice(0, 14)}…` : name),
      values.map(([label, value], i) => [
        h("text", { x: 12, y: 43 + 18 * i }, label),
        h("text", { x: BOX.width - 12, y: 43 + 18 * i, "text-anchor": "end" }, value),
      ]),
    );
  };
  return h(
    "svg.sheet",
    {
      viewBox: `0 0 ${width} ${height}`,
      role: "img",
      "aria-label": "Flow sheet",
      style: `min-width: ${0.65 * width}px; max-width: ${width / 14}rem`,
    },
    h(
      "marker",
      { id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 5, markerHeight: 5, orient: "auto" },
      h("path", { d: "M0 0 8 4 0 8z", fill: "#566674" }),
    ),
    nodes.map((node) => Object.keys(node.to).map((name) => byName.has(name) && water(node, byName.get(name)))),
    [0, 1].map((layer) => pumps.map((x, i) => pump(x, i)[layer])), // the words lie over all lines
    nodes.map(box),
  );
}
