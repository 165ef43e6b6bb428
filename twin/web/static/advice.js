import { awaiting } from "./actions.js";
import { compute } from "./api.js";

export const SLUDGE = [
  { key: "sludge_age", label: "sludge age", unit: "d" },
  { key: "mlss", label: "MLSS", unit: "g/m³" },
  { key: "wasted", label: "sludge wasted", unit: "kg/d" },
];

const TONES = { keep: "calm", save: "calm" };

export const money = (x, currency) => (x == null ? "–" : `${number(x)} ${currency ? `${currency}/d` : "a day"}`);
export const riskChoice = () =>
  h(
    "select",
    {},
    [0.05, 0.1, 0.2].map((value) => h("option", { value, selected: value === 0.1 }, percent(value))),
  );

// `setUp` gives the case that stands beside it, from which the advice starts.
export function adviceCard(settings, limited, setUp) {
  const field = (name, value) =>
    h("input", { type: "number", min: 0, step: "any", value: Number(value.toPrecision(2)), "aria-label": name });
  const rows = settings.map((x) => ({
    ...x,
    free: h("input", { type: "checkbox", checked: true, "aria-label": `${x.label} may change` }),
    low: field(`${x.label} from`, shown(x).to(0.6 * x.value)),
    high: field(`${x.label} to`, shown(x).to(1.3 * x.value)),
  }));
  const risk = riskChoice();
  const result = h("div", { id: "advice", "aria-live": "polite" });

  async function search() {
    const free = rows.filter((x) => x.free.checked);
    const ranges = Object.fromEntries(
      free.map((x) => [x.signal, [x.low, x.high].map(({ value }) => shown(x).from(Number(value)))]),
    );
    await awaiting(result, "advice", "Searching over the season ahead…", async (signal) => {
      const found = await compute("advice", { ...setUp(), ranges, risk: Number(risk.value) }, signal);
      const { safe, verdict, summary, current, advised, warnings, watch, trial, ask_again, at_end, currency } = found;
      const lines = [
        ...free.map((x) => [
          x.label,
          amount(current.settings[x.signal], x),
          [
            amount(advised.settings[x.signal], x),
            " ",
            at_end.includes(x.signal) && mark("watch", "at the end of its range"),
          ],
        ]),
        ...SLUDGE.map((x) => [
          `${x.label} by then`,
          ...[current, advised].map(({ sludge }) => amount(sludge[x.key], x)),
        ]),
        ["energy", ...[current, advised].map((choice) => `${number(choice.energy)} kWh/d`)],
        ...(current.cost == null ? [] : [["cost", ...[current, advised].map(({ cost }) => money(cost, currency))]]),
        ...limited.map((x) => [
          `risk for ${x.label}`,
          ...[current, advised].map((choice) => riskText(choice.risks[x.signal])),
        ]),
        ...advised.guards.map(({ name, unit, limit, value }, i) => [
          `${name} (limit ${amount(limit, { unit })})`,
          ...[current.guards[i].value, value].map((x) => amount(x, { unit })),
        ]),
      ];
      const columns = free.every((x) => current.settings[x.signal] === advised.settings[x.signal]) ? 2 : 3;
      const header = ["", "Now", safe ? "Advised" : "Not shown to be safe"].slice(0, columns);
      const steps = trial?.steps ?? (safe ? watch : []);
      return [
        notice(summary, (safe && TONES[verdict]) || "watch"),
        table(
          header,
          lines.map((line) => line.slice(0, columns)),
        ),
        trial && h("h2.section", {}, "A small trial"),
        [...steps, `Ask again on ${when(ask_again)}.`].map((text) => h("p", {}, worded(text))),
        warnings.map((text) => notice(text)),
      ];
    });
  }

  return card(
    "Advice: the next step to less cost, within the permit",
    muted("It starts from the case that is set up here. Twin only advises, and never changes a set point."),
    table(
      ["Setting", "May change", "From", "To", ""],
      rows.map((x) => [x.label, x.free, x.low, x.high, shown(x).unit]),
      { figures: true },
    ),
    h(
      "p.row",
      {},
      h("label", { style: "margin: 0" }, "Highest risk", risk),
      h("button.primary", { onclick: search }, "Find settings"),
    ),
    result,
  );
}
