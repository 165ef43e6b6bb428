// Why a signal has changed, as a waterfall from its earlier mean to the later one.

import { awaiting } from "./actions.js";
import { get } from "./api.js";

export default async function explain(status) {
  const query = asked();
  const own = status.forecasts.filter((x) => x.signal !== "influent.flow");
  const [riskiest] = Object.keys(status.risks).sort((a, b) => status.risks[b] - status.risks[a]);
  const first = query.get("signal") ?? (own.find((x) => x.signal === riskiest) ?? own[0]).signal;
  const more = own.some((x) => x.signal === first) ? [] : (await get("signals")).filter((x) => x.signal === first);
  const option = (x) => h("option", { value: x.signal, selected: x.signal === first }, x.label);
  const signal = h("select", { onchange: () => show() }, [...more, ...own].map(option));
  const [period, result] = [periodFields(query), h("div", { id: "causes", "aria-live": "polite" })];

  function show() {
    const question = new URLSearchParams({ signal: signal.value, ...period.value() });
    if (location.hash.startsWith("#explain")) history.replaceState(null, "", `#explain?${question}`);
    awaiting(result, "explain", "Replaying those weeks…", async (stop) =>
      answer(await get(`explain?${question}`, stop)),
    );
  }

  show();
  const button = h("button.primary", { onclick: show }, "Explain");
  return [h("div.row.choices.unprinted", {}, h("label", {}, "Signal", signal), period.element, button), result];
}

explain.news = () => 0;

function answer(found) {
  const about = `${when(found.first)} to ${when(found.last)}, against the weeks from ${when(found.start)}.`;
  const method = "Each part is what the model loses if that one input stays at its earlier level.";
  return [
    h("p.verdict.calm", {}, worded(found.text), h("span.line", {}, about)),
    found.warnings.map((text) => notice(text)),
    card(trendLink(found.signal, found.label), waterfall(found), muted(method)),
    printButton(),
  ];
}

function waterfall(found) {
  const { before, after, causes, unexplained } = found;
  const largest = Math.max(...[after - before, unexplained, ...causes.map((x) => x.change)].map(Math.abs));
  const [named, small] = [true, false].map((large) =>
    causes.filter((x) => Math.abs(x.change) > largest / 25 === large),
  );
  const rest = small.reduce((sum, x) => sum + x.change, 0);
  const steps = [
    ...named,
    ...(Math.abs(rest) > largest / 200 ? [{ label: "all other causes", change: rest }] : []),
    { label: "not explained", change: unexplained, tone: "open" },
  ];
  const levels = [before];
  for (const x of steps) levels.push(levels.at(-1) + x.change);
  const [lowest, highest] = [Math.min(...levels), Math.max(...levels)];
  // A small change of a large value would vanish on a scale from zero.
  const origin = lowest > 3 * (highest - lowest) ? lowest - (highest - lowest) / 2 : Math.min(lowest, 0);
  const share = (x) => `${(100 * x) / (highest - origin || 1)}%`;
  const row = (label, from, to, tone, text) => [
    h("span", {}, label),
    h(`div.bar.${tone}`, {
      style: `margin-left: ${share(Math.min(from, to) - origin)}; width: ${share(Math.abs(to - from))}`,
    }),
    h("span", {}, text),
  ];
  const { factor, unit } = shown(found);
  const part = (x) => `${x < 0 ? "−" : "+"}${number(Number(Math.abs(x * factor).toPrecision(2)))} ${unit}`;
  return h(
    "div.bars",
    {},
    row("before", origin, before, "level", amount(before, found)),
    steps.map((x, i) =>
      row(
        [x.label, x.how && h("span.muted", {}, ` ${worded(x.how)}`)],
        levels[i],
        levels[i + 1],
        x.tone ?? (x.change > 0 ? "first" : ""),
        part(x.change),
      ),
    ),
    row("after", origin, after, "level", amount(after, found)),
  );
}
