// A what-if's answer: both futures side by side.

import { money, SLUDGE } from "./advice.js";
import { riskStrip } from "./outlook.js";

function effectText(effect) {
  if (!effect || (effect.p05 === 1 && effect.p95 === 1)) return "The mean stays as it is.";
  const [low, middle, high] = [effect.p05, effect.p50, effect.p95].map((x) =>
    effect.p95 >= 3 ? `×${Number(x.toPrecision(2))}` : `${x < 1 ? "−" : "+"}${percent(Math.abs(x - 1))}`,
  );
  return `The mean: ${middle} (${low} to ${high}).`;
}

function sludgeCard(baseline, scenario) {
  const figures = ["week", "settled"].flatMap((when) => [baseline.sludge[when], scenario.sludge[when]]);
  const rows = () => SLUDGE.map((about) => [about.label, ...figures.map((x) => amount(x[about.key], about))]);
  const header = ["", "At the forecast's end, as now", "Changed", "Once settled, as now", "Changed"];
  return figures[0] && card("Sludge", table(header, rows(), { figures: true }));
}

export function signalCards({ baseline, scenario, effect }, signals) {
  const cards = signals
    .filter(({ signal }) => signal in baseline.signals && signal in scenario.signals)
    .map(({ signal, label, unit, limit }) => {
      const [now, changed] = [baseline.signals[signal], scenario.signals[signal]];
      const x = noon(now.day);
      const traces = [
        ...band("", x, now.p05, now.p95, COLOURS.grey),
        ...band("", x, changed.p05, changed.p95, COLOURS.blue),
        curve("Changed", x, changed.p50, COLOURS.blue, { width: x.length > 60 ? 1.2 : 2 }),
        curve("As now", x, now.p50, COLOURS.ink, x.length > 60 ? { width: 1 } : { dash: "dot" }),
        ...limitLines(limit, x),
      ];
      const plot = chart(`${label}, with and without the change`, traces, { signal, unit });
      return card(label, muted(effectText(effect[signal])), plot, x.length <= 14 && riskStrip(changed));
    });
  return h("div.grid.medium", {}, cards);
}

export function spendingText({ baseline, scenario, currency }) {
  const against = (after, before) => {
    const change = after / before - 1;
    return Math.abs(change) < 0.005 ? "as now" : `${percent(Math.abs(change))} ${change < 0 ? "less" : "more"}`;
  };
  const energy = `Energy is ${number(scenario.energy.total)} kWh/d, ${against(scenario.energy.total, baseline.energy.total)}.`;
  const { generated } = scenario.energy;
  const gas = generated
    ? ` Gas gives ${number(generated)} kWh/d, ${baseline.energy.generated ? against(generated, baseline.energy.generated) : "all new"}.`
    : "";
  const [before, after] = [baseline.cost.total, scenario.cost.total];
  return after == null
    ? energy + gas
    : `${energy}${gas} The cost is ${money(after, currency)}${before ? `, ${against(after, before)}` : ""}.`;
}

export function movedCard({ moved }) {
  const rows = moved.map((x) => [x.label, amount(x.baseline, x), amount(x.scenario, x)]);
  return rows.length > 0 && card("What moves much", table(["On average", "As now", "Changed"], rows));
}

export function futures(found, signals) {
  const { baseline, scenario, warnings, days, basis } = found;
  const worst = (future, { signal }) => Math.max(0, ...(future.signals[signal]?.risk ?? []));
  const [most] = signals.filter((x) => x.limit).sort((a, b) => worst(scenario, b) - worst(scenario, a));
  const highest = most ? worst(scenario, most) : 0;
  const risk = most
    ? `The highest risk in these ${days} days is ${riskText(highest)}, for ${most.label}, against ${riskText(worst(baseline, most))} as now. `
    : "";
  // What gets much worse in the effluent matters, with or without a limit.
  const worse = found.moved.filter((x) => x.signal.startsWith("effluent.") && x.scenario > 1.5 * x.baseline);
  const rises = worse.map((x) => `${x.label} from ${amount(x.baseline, x)} to ${amount(x.scenario, x)}`);
  const drawn = [...signals, ...worse.filter((x) => !signals.some(({ signal }) => signal === x.signal))];
  const tone = (warnings.length || worse.length) && riskTone(highest) === "calm" ? "watch" : riskTone(highest);
  return [
    h(
      `p.verdict.${tone}`,
      {},
      risk + spendingText(found),
      rises.length > 0 && h("span.line", {}, `On average, these rise much: ${rises.join("; ")}.`),
    ),
    warnings.map((text) => notice(text)),
    signalCards(found, drawn),
    sludgeCard(baseline, scenario),
    movedCard(found),
    basis.map((text) => muted(worded(text))),
  ];
}

// Those that a what-if draws: the limited signals, or else the effluent's, and the inflow.
export function watchedSignals(status) {
  const limited = status.forecasts.filter((x) => x.limit);
  const effluent = limited.length ? limited : status.forecasts.filter((x) => x.signal.startsWith("effluent."));
  return [...new Set([...effluent, ...status.forecasts.filter((x) => x.signal === "influent.flow")])];
}
