// Cases of months or years: set one up, save it, compare several, and print the answer.

import { money, SLUDGE } from "./advice.js";
import { awaiting, sending } from "./actions.js";
import { change, compute, get } from "./api.js";
import { caseForm } from "./changes.js";
import { movedCard, signalCards, spendingText, watchedSignals } from "./futures.js";

const LENGTHS = { 91: "3 months", 182: "6 months", 365: "1 year", 730: "2 years", 1096: "3 years" };
const ruleName = (x) => `${x.label}, ${worded(x.rule)}`;
const risksOf = (future) => future.months.flatMap(({ month, rules }) => rules.map((x) => ({ ...x, month })));
const worstOf = (risks) => risks.reduce((worst, x) => (!worst || x.risk > worst.risk ? x : worst), null);

export default async function studies(status) {
  const form = caseForm(await get("plant"), { dated: true });
  const [result, saved, said] = [h("div", { id: "study", "aria-live": "polite" }), h("div"), h("div")];
  const option = ([value, text]) => h("option", { value, selected: value === "365" }, text);
  const days = h("select", {}, Object.entries(LENGTHS).map(option));
  const name = h("input", { maxlength: 80 });
  const asked = () => ({ ...form.value(), days: Number(days.value) });
  const run = () =>
    awaiting(result, "whatif", "Simulating…", async (signal) =>
      answer(await compute("whatif", asked(), signal), watchedSignals(status)),
    );
  const compare = (cases) =>
    awaiting(result, "whatif", "Simulating each case…", async (signal) => {
      if (!cases.length) throw new Error("Tick the cases to compare first.");
      const found = [];
      for (const x of cases) found.push(await compute("whatif", { ...x.case, days: Number(days.value) }, signal));
      return comparison(cases, found);
    });

  function open(x) {
    const length = String(x.case.days ?? days.value);
    if (![...days.options].some(({ value }) => value === length)) days.append(option([length, `${length} days`]));
    [days.value, name.value] = [length, x.name];
    form.load(x.case);
    run();
  }

  const editing = (action) => () =>
    sending(said, async () => {
      await action();
      await list();
    });
  async function list() {
    const cases = await get("cases");
    const ticks = cases.map((x) => h("input", { type: "checkbox", "aria-label": `Compare ${x.name}` }));
    const remove = (x) =>
      confirm(`Delete “${x.name}”?`) && change(`cases?${new URLSearchParams({ name: x.name })}`, null, "DELETE");
    const rows = cases.map((x, i) => [
      ticks[i],
      x.name,
      when(x.time.slice(0, 10)),
      [
        h("button", { onclick: () => open(x) }, "Open"),
        " ",
        h("button", { onclick: editing(() => remove(x)) }, "Delete"),
      ],
    ]);
    const button = h("button", { onclick: () => compare(cases.filter((_, i) => ticks[i].checked)) }, "Compare");
    const own = card("Saved cases", table(["", "Case", "Saved", ""], rows), h("p", {}, button));
    saved.replaceChildren(cases.length ? h("div.unprinted", {}, own) : "");
  }

  await list();
  const save = editing(() => change("cases", { name: name.value, case: asked() }));
  return [
    card(
      "A case of months or years",
      h(
        "p.muted.unprinted",
        {},
        "A change without dates starts now and lasts. A later one is laid over an earlier one.",
      ),
      form.element,
      h(
        "div.row",
        {},
        h("label", {}, "Length", days),
        h("label", {}, "Name", name),
        h(
          "p.unprinted",
          {},
          h("button.primary", { onclick: run }, "Simulate"),
          " ",
          h("button", { onclick: save }, "Save"),
        ),
      ),
      said,
    ),
    saved,
    result,
  ];
}

studies.news = () => 0; // a new forecast must not clear the form

function answer(found, signals) {
  const { baseline, scenario, warnings, basis } = found;
  const worst = worstOf(risksOf(scenario));
  const before =
    worst && worstOf(risksOf(baseline).filter((x) => x.month === worst.month && ruleName(x) === ruleName(worst)));
  const risk = worst
    ? `The highest risk is ${riskText(worst.risk)}, for ${worst.label} in ${monthName(worst.month)}, against ${riskText(before?.risk ?? 0)} as now. `
    : "";
  const tone = riskTone(Math.max(worst?.risk ?? 0, warnings.length ? 0.2 : 0));
  return [
    h(`p.verdict.${tone}`, {}, risk + spendingText(found)),
    warnings.map((text) => notice(text)),
    signalCards(found, signals),
    monthsCard(found),
    card("The engineer's guards, at their worst", table(["", "As now", "Changed"], guardRows([baseline, scenario]))),
    movedCard(found),
    basis.map((text) => muted(worded(text))),
    printButton(),
  ];
}

function monthsCard({ baseline, scenario, currency }) {
  const rules = [...new Set(risksOf(scenario).map(ruleName))];
  const priced = scenario.cost.total != null;
  const rows = scenario.months.map((month, i) => {
    const both = (text) => [h("span.muted", {}, text(baseline.months[i]), " → "), text(month)];
    const risk = (rule) => (x) => riskMark(x.rules.find((y) => ruleName(y) === rule)?.risk);
    const broken = month.guards.filter((x) => x.use > 1).map((x) => x.name);
    return [
      monthName(month.month),
      ...rules.map((rule) => both(risk(rule))),
      both((x) => number(x.energy)),
      both((x) => number(shown(SLUDGE[2]).to(x.sludge.wasted))),
      ...(priced ? [both((x) => number(x.cost))] : []),
      broken.join(", "),
    ];
  });
  const cost = priced ? [currency ? `Cost, ${currency}/d` : "Cost a day"] : [];
  const header = ["Month", ...rules, "kWh/d", `Sludge, ${shown(SLUDGE[2]).unit}`, ...cost, "Guards broken"];
  const about =
    "As now → changed. A risk is that of a day's result, or of the week, month or year that the rule judges.";
  return card("Month by month", muted(about), table(header, rows));
}

function guardRows(futures) {
  const names = [...new Set(futures.flatMap((x) => x.guards.map(({ name }) => name)))];
  const cell = (x) =>
    x
      ? [mark(x.use > 1 ? "alarm" : "plain", amount(x.value, x)), h("span.muted", {}, ` limit ${amount(x.limit, x)}`)]
      : "–";
  return names.map((name) => [name, ...futures.map(({ guards }) => cell(guards.find((x) => x.name === name)))]);
}

function comparison(cases, found) {
  const futures = [found[0].baseline, ...found.map((x) => x.scenario)];
  const rules = [...new Set(futures.flatMap(risksOf).map(ruleName))];
  const worst = (rule) => (future) => {
    const x = worstOf(risksOf(future).filter((y) => ruleName(y) === rule));
    return x ? [riskMark(x.risk), x.risk >= 0.01 && h("span.muted", {}, ` ${monthName(x.month)}`)] : "–";
  };
  const mean = ({ months }, key) => months.reduce((sum, x) => sum + x.days * x.sludge[key], 0) / found[0].days;
  const rows = [
    ...rules.map((rule) => [`risk: ${rule}`, ...futures.map(worst(rule))]),
    ...guardRows(futures),
    ...SLUDGE.map((about) => [about.label, ...futures.map((x) => amount(mean(x, about.key), about))]),
    ["energy", ...futures.map((x) => `${number(x.energy.total)} kWh/d`)],
  ];
  if (futures.some((x) => x.cost.total != null))
    rows.push(["cost", ...futures.map((x) => money(x.cost.total, found[0].currency))]);
  return [
    card(`Cases compared over ${found[0].days} days`, table(["", "As now", ...cases.map((x) => x.name)], rows)),
    found.map(({ warnings }, i) => warnings.map((text) => notice(`${cases[i].name}: ${text}`))),
    [...new Set(found.flatMap((x) => x.basis))].map((text) => muted(worded(text))),
    printButton(),
  ];
}
