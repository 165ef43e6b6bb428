import { get } from "./api.js";
import { permitVerdict, rulesTable } from "./permit.js";
import { trendCard } from "./trend.js";
import { wastingLine } from "./wasting.js";

export default async function outlook(status) {
  const cards = await Promise.all(
    status.forecasts.map(async ({ signal, limit, measured }) => {
      const [forecast, track] = await Promise.all(
        ["forecast", "track"].map((kind) => get(`${kind}/${encodeURIComponent(signal)}`)),
      );
      const title = [
        trendLink(signal, forecast.label),
        " ",
        h(
          "span.muted",
          {},
          worded(forecast.rules?.join("; ") ?? ""),
          " ",
          signal !== "influent.flow" && whyLink(signal),
        ),
      ];
      const unchecked = !measured && muted("Not measured, so this is the model's own value, unchecked.");
      return {
        limit,
        measured,
        forecast,
        card: card(
          title,
          forecastChart(forecast, track),
          riskStrip(forecast.daily),
          unchecked,
          forecast.warnings
            .filter((text) => !status.problems.includes(text) && !forecast.stale)
            .map((text) => notice(text)),
        ),
      };
    }),
  );
  const inflow = cards.find((x) => x.forecast.signal === "influent.flow"),
    limited = cards.filter((x) => x.limit && x !== inflow),
    others = cards.filter((x) => !x.limit && x !== inflow && (x.measured || !limited.length));
  const permit = await get("permit"),
    temperature = "influent.temperature" in status.signals && (await trendCard("influent.temperature"));
  return [
    permitVerdict(permit, status, freshness(status)),
    h(
      "div.grid.morning",
      { id: "morning" },
      permit.rules.length > 0 && card("", rulesTable(permit)),
      card(
        "",
        findingsList(status.findings),
        inflow && comingTable(inflow.forecast, "weather" in status.links),
        wastingLine(status.wasting),
      ),
    ),
    h(
      "div.grid",
      {},
      limited.map((x) => x.card),
      inflow?.card,
      temperature,
    ),
    others.length > 0 && [
      limited.length > 0 && h("h2.section", {}, "Signals without a limit"),
      h(
        "div.grid",
        {},
        others.map((x) => x.card),
      ),
    ],
  ];
}

function findingsList(findings) {
  const items = findings.map(({ text }) => h("li", {}, text.replaceAll(" %", "\u00a0%")));
  return (
    items.length > 0 && h("ul", { id: "findings", "aria-label": "What the twin has learnt about the plant" }, items)
  );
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
  return h("div.coming", {}, table(["To come", ...daily.day.map(shortDay)], rows.filter(Boolean)), muted(basis));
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
