// How much more the plant can take, as it is or after a change.

import { riskChoice, SLUDGE } from "./advice.js";
import { awaiting } from "./actions.js";
import { compute, get } from "./api.js";
import { caseForm } from "./changes.js";

export default async function capacity() {
  const plant = await get("plant");
  const [form, risk] = [caseForm(plant, { dated: false }), riskChoice()];
  const result = h("div", { id: "capacity", "aria-live": "polite" });
  const search = () =>
    awaiting(result, "capacity", "Trying some twenty years…", async (signal) =>
      answer(await compute("capacity", { ...form.value(), risk: Number(risk.value) }, signal), plant),
    );
  const button = h("p.unprinted", {}, h("button.primary", { onclick: search }, "Find the capacity"));
  return [
    card(
      "How much more can the plant take?",
      h("p.muted.unprinted", {}, "Add a change to see what an outage costs, or what an upgrade buys."),
      form.element,
      h("div.row", {}, h("label", {}, "Highest risk on a day", risk), button),
    ),
    result,
  ];
}

capacity.news = () => 0; // a new forecast must not clear the answer

function answer({ growth, summary, limits, flow, people, settings, sludge, warnings, basis }, plant) {
  const known = [...plant.settings, ...(plant.targets ?? [])];
  const wasting = Object.entries(settings).map(([signal, value]) => {
    const about = known.find((x) => x.signal === signal) ?? { label: signal, unit: "" };
    return [about.label, amount(value, about)];
  });
  const span = (x, text) => [text(x.now), text(x.capacity), `${text(x.low)} to ${text(x.high)}`];
  const loads = [
    ["mean flow", ...span(flow, (x) => amount(x, { unit: "m³/d" }))],
    ["people, by the BOD", ...span(people, number)],
  ];
  const then = [...wasting, ...SLUDGE.map((x) => [x.label, amount(sludge[x.key], x)])];
  return [
    h(`p.verdict.${growth >= 1.1 ? "calm" : growth >= 1 ? "watch" : "alarm"}`, {}, worded(summary)),
    warnings.map((text) => notice(text)),
    card(
      "Where each limit is reached",
      muted("In times today's load, with as much sludge in the tanks as at the capacity. The line marks today."),
      limitBars(limits),
    ),
    growth > 0 &&
      h(
        "div.grid",
        {},
        card("The load", table(["", "Today", "Capacity", "Range"], loads)),
        card("How it is run there", table(["", "Over the year"], then)),
      ),
    basis.map((text) => muted(worded(text))),
    printButton(),
  ];
}

function limitBars(limits) {
  const most = 1.05 * Math.max(1, ...limits.map((x) => x.growth));
  const width = (x) => `${(100 * x) / most}%`;
  const rows = limits.map((x, i) => [
    h("span", {}, worded(x.label)),
    h(
      "div.track",
      {},
      h(`div.bar.${i === 0 ? "first" : x.reached ? "" : "open"}`, { style: `width: ${width(x.growth)}` }),
      h("div.today", { style: `left: ${width(1)}` }),
    ),
    h("span", {}, x.reached ? `${x.growth.toFixed(2)} ×, ${monthName(x.month)}` : `over ${x.growth.toFixed(2)} ×`),
  ]);
  return h("div.bars", {}, rows);
}
