import { get } from "./api.js";
import { permitVerdict, rulesTable } from "./permit.js";
import { trendCard } from "./trend.js";
import { wastingLine } from "./wasting.js";

const MOST_OTHERS = 12; // charts of signals without a limit
const MOST_FINDINGS = 2; // on the first screen

export default async function outlook(status) {
  const isInflow = (x) => x.signal === "influent.flow";
  const limited = status.forecasts.filter((x) => x.limit && !isInflow(x));
  const others = status.forecasts.filter((x) => !x.limit && !isInflow(x) && (x.measured || !limited.length));
  const cardsOf = (signals) => Promise.all(signals.map((x) => forecastCard(x, status)));
  const [permit, flow, first, rest, temperature] = await Promise.all([
    get("permit"),
    status.forecasts.some(isInflow) && get("forecast/influent.flow"),
    cardsOf([...limited, ...status.forecasts.filter(isInflow)]),
    cardsOf(others.slice(0, MOST_OTHERS)),
    "influent.temperature" in status.signals && trendCard("influent.temperature"),
  ]);
  return [
    permitVerdict(permit, status, freshness(status)),
    h(
      "div.grid.morning",
      { id: "morning" },
      h(
        "div",
        {},
        permit.rules.length > 0 && card("", rulesTable(permit)),
        flow && card("", comingTable(flow, "weather" in status.links)),
      ),
      card("To do or check today", remedy(permit), wastingLine(status.wasting), checks(status)),
    ),
    h("div.grid", {}, first, temperature),
    rest.length > 0 && [limited.length > 0 && h("h2.section", {}, "Signals without a limit"), h("div.grid", {}, rest)],
    others.length > MOST_OTHERS && muted(`${others.length - MOST_OTHERS} more are under Trends.`),
  ];
}

async function forecastCard({ signal, measured }, status) {
  const [forecast, track] = await Promise.all(
    ["forecast", "track"].map((kind) => get(`${kind}/${encodeURIComponent(signal)}`)),
  );
  const rules = worded(forecast.rules?.join("; ") ?? "");
  const warnings = forecast.warnings.filter((text) => !status.problems.includes(text) && !forecast.stale);
  return card(
    [
      trendLink(signal, forecast.label),
      " ",
      h("span.muted", {}, rules, " ", signal !== "influent.flow" && whyLink(signal)),
    ],
    forecastChart(forecast, track),
    riskStrip(forecast.daily),
    !measured && muted("Not measured, so this is the model's own value, unchecked."),
    warnings.map((text) => notice(text)),
  );
}

function remedy({ rules, breaches, risks, threshold }) {
  const isAtRisk = (x) => x.risk >= threshold && rules.some((y) => y.signal === x.signal && y.risk != null);
  const [worst] = [...breaches.filter((x) => x.lasting), ...risks.filter(isAtRisk)];
  const links = worst && [whyLink(worst.signal, "see why"), ", and ", h("a", { href: "#whatif" }, "try a remedy"), "."];
  return worst && h("p", {}, h("b", {}, `For ${worst.label}, `), links);
}

function checks({ findings, signals }) {
  const items = findings.map(({ text }) => h("li", {}, worded(text).replaceAll(" %", "\u00a0%")));
  const more = items.slice(MOST_FINDINGS);
  const overdue = Object.values(signals).filter((x) => x.stale).length;
  return [
    h("ul", { id: "findings" }, items.slice(0, MOST_FINDINGS)),
    more.length > 0 && h("details", {}, h("summary", {}, `${more.length} more to check`), h("ul", {}, more)),
    overdue > 0 && h("p", {}, h("a", { href: "#data" }, `Signals that are overdue: ${overdue}`)),
    !items.length && !overdue && muted("The twin has found nothing that needs a check."),
  ];
}

function comingTable(flow, fetched) {
  const { rain, daily } = flow,
    depth = shown({ unit: "mm" }),
    scale = shown(flow);
  const wet = (x) => number(Number(depth.to(x).toFixed(depth.factor < 1 ? 2 : 0)));
  const short = (x) => scale.to(x).toLocaleString("en", { notation: "compact", maximumSignificantDigits: 2 });
  const rows = [
    rain && [`Rain, ${depth.unit}`, ...rain.daily.p50.map((x) => mark(x >= 5 ? "watch" : "plain", wet(x)))],
    [`Flow, ${scale.unit}`, ...daily.p50.map(short)],
    ["or up to", ...daily.p95.map(short)],
  ];
  const basis = !rain
    ? "Storms are not foreseen, as the sewer's answer to rain is not known."
    : rain.issued
      ? `Weather forecast of ${when(rain.issued)}${fetched ? ", from Open-Meteo or a server like it (CC BY 4.0)" : ""}.`
      : "There is no weather forecast, so the rain to come is drawn from this plant's own past.";
  return h(
    "div.coming",
    {},
    table(["To come", ...daily.day.map(shortDay)], rows.filter(Boolean), { figures: true }),
    muted(basis),
  );
}

export function riskStrip(daily, name = "Risk") {
  const day = (risk, i) => h(`div.${riskTone(risk)}`, {}, shortDay(daily.day[i]), h("b", {}, riskText(risk)));
  return (
    daily.risk &&
    h(
      "div.risks",
      { "aria-label": `${name} of breaking the limit, by day` },
      h("div.muted", {}, name),
      daily.risk.map(day),
    )
  );
}

function freshness({ signals }) {
  const times = Object.values(signals).map((x) => x.time);
  return times.length
    ? `Newest measurement: ${when(times.sort().at(-1))}.`
    : "Upload a lab sheet under Data, or connect a source.";
}
