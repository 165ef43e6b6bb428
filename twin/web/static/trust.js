import { get } from "./api.js";

const MOST_SIGNALS = 30;
const isEffluent = (signal) => signal.startsWith("effluent.");

export default async function trust() {
  const scorecard = await get("scorecard"),
    signals = Object.keys(scorecard)
      .sort((a, b) => isEffluent(b) - isEffluent(a))
      .slice(0, MOST_SIGNALS);
  if (!signals.length)
    return card(
      "Nothing to score yet",
      muted("Once effluent or tank measurements arrive, each forecast is held against them here."),
    );
  const tracks = await Promise.all(signals.map((signal) => get(`track/${encodeURIComponent(signal)}`)));
  const scores = Object.fromEntries(signals.map((signal) => [signal, scorecard[signal].all]));
  const leads = Object.keys(scorecard[signals[0]]).filter((lead) => lead !== "all");
  const ratios = tracks.map(({ signal, label }) => [
    label,
    ...leads.map((lead) => scorecard[signal][lead].ratio?.toFixed(2) ?? "–"),
  ]);
  return [
    scoreVerdict(scores),
    Object.keys(scorecard).length > MOST_SIGNALS && muted(`These are ${MOST_SIGNALS} of the signals. The API has all.`),
    h(
      "div.grid",
      {},
      scoreCard(tracks, scores),
      card(
        "By days ahead",
        muted(
          "The twin's error over the naive guess's, in the last 90 days. Below 1, the twin is better. Days before the service started are scored from their replay.",
        ),
        table(["Signal", ...leads.map((lead) => (lead === "0" ? "Today" : `+${lead}`))], ratios, { figures: true }),
      ),
    ),
    warnedCard(await get("warned")),
    card(
      "Can what-ifs and advice rely on the model?",
      muted("The instrument's factor is the part of the model's level that is put down to the probe or lab method."),
      table(
        ["Signal", "Instrument's factor", "The model"],
        tracks.map((x) => [x.label, x.reading_factor?.toFixed(2) ?? "–", worded(x.distrust || "Follows its changes.")]),
      ),
    ),
    h("h2.section", {}, "Each morning's forecast, and what was measured that day"),
    h("div.grid", {}, tracks.map(trackCard)),
  ];
}
