// Whether the measurements agree with each other.

import { showing } from "./actions.js";
import { get } from "./api.js";

const signed = (x) => `${x < 0 ? "−" : "+"}${percent(Math.abs(x))}`;

export default async function balance(status) {
  const [period, result] = [periodFields(asked()), h("div", { id: "balances", "aria-live": "polite" })];
  const show = () =>
    showing(result, async () => {
      if (!Object.keys(status.signals).length) return muted("Nothing is measured yet. Upload a file under Data.");
      const query = new URLSearchParams(period.value());
      if (location.hash.startsWith("#balance")) history.replaceState(null, "", `#balance?${query}`);
      return answer(await get(`balance?${query}`));
    });
  await show();
  return [h("div.row.choices.unprinted", {}, period.element, h("button.primary", { onclick: show }, "Show")), result];
}

balance.news = () => 0;

function answer({ first, last, summary, balances }) {
  const states = balances.map((x) => x.closes);
  const tone = states.includes(false) ? "alarm" : states.includes(true) ? "calm" : "watch";
  const about = `${when(first)} to ${when(last)}. What comes in must leave or be stored. No model is used.`;
  const lacking = balances.filter((x) => !x.days).map((x) => h("li", {}, h("b", {}, `${x.title}. `), x.text));
  return [
    h(`p.verdict.${tone}`, {}, summary, h("span.line", {}, about)),
    h("div.grid", {}, balances.filter((x) => x.days).map(balanceCard)),
    lacking.length > 0 && card("What more measurements would check", h("ul", {}, lacking)),
    printButton(),
  ];
}

function balanceCard(x) {
  const state = { true: mark("calm", "closes"), false: mark("alarm", "does not close") }[x.closes];
  const stored = Math.abs(x.stored) > 0.005 * x.entering ? `, and ${amount(x.stored, x)} are stored up` : "";
  const gap = `${amount(x.entering, x)} come in${stored}. The gap is ${signed(x.gap)} (${signed(x.low)} to ${signed(x.high)}).`;
  const [days, gaps] = [noon(x.weeks.day), x.weeks.gap.map((y) => 100 * y)];
  const bars = {
    type: "bar",
    name: "Gap",
    x: days,
    y: gaps,
    marker: { color: x.closes === false ? COLOURS.orange : COLOURS.blue },
  };
  const reach = 1.1 * Math.max(20, ...gaps.map(Math.abs));
  const meters = x.meters.map((y) => [
    trendLink(y.signal, y.label),
    `${y.factor.toFixed(2)} (${y.low.toFixed(2)} to ${y.high.toFixed(2)})`,
    y.ties ? "possible" : "unlikely",
  ]);
  return card(
    [x.title, " ", state],
    h("p", {}, x.text),
    muted(gap),
    chart(
      `The gap of the ${x.title} by week`,
      [bars],
      { unit: "(in − out)/in, %" },
      { yaxis: { range: [-reach, reach], zeroline: true } },
    ),
    meters.length > 0 && table(["If it is this meter", "It reads, over the truth", ""], meters),
  );
}
