import { showing } from "./actions.js";
import { get } from "./api.js";
import { trendCard } from "./trend.js";

const VOLUME = { unit: "m³" };
const TARGETS = { sludge_age: "sludge age, d", mlss: "MLSS, mg/L" };
const TRENDS = ["sludge_age", "mlss", "margin", "food_to_mass"];
// The target stays in this browser, so that it is there again tomorrow.
const kept = () => JSON.parse(localStorage.wastingTarget ?? "null");
const answer = (target) => get(`wasting?${new URLSearchParams(target ? { [target.kind]: target.value } : {})}`);

export default async function wasting(status) {
  const now = status.wasting;
  if (!now)
    return card("There is no sludge to waste", muted("The plant file has no tank, or the forecast is not ready."));
  const start = kept() ?? now.target;
  const kind = h(
    "select",
    {},
    Object.entries(TARGETS).map(([value, text]) => h("option", { value, selected: value === start?.kind }, text)),
  );
  const value = h("input", { type: "number", min: 0, step: "any", required: true, value: start?.value });
  const result = h("div", { id: "volume", "aria-live": "polite" });
  const show = (target) =>
    showing(result, async () => {
      const found = await answer(target);
      if (target) localStorage.wastingTarget = JSON.stringify({ kind: target.kind, value: target.value });
      return [verdict(found), found.warnings.map((text) => notice(text))];
    });
  const onsubmit = (event) => {
    event.preventDefault();
    show({ kind: kind.value, value: Number(value.value) });
  };
  await show(kept());
  const form = h(
    "form.row.choices",
    { onsubmit },
    h("label", {}, "Hold", kind),
    h("label", {}, "Target", value),
    h("button.primary", {}, "Work out the volume"),
  );
  const figure = ([key, x]) => {
    const unsafe = (x.least && x.value < x.least) || (x.most && x.value > x.most),
      bound = x.least ? `at least ${amount(x.least, x)}` : x.most && `at most ${amount(x.most, x)}`;
    return h(
      `div.card.figure.${unsafe ? "watch" : ""}`,
      {},
      h("span.muted", {}, trendLink(key, x.label)),
      h("b", {}, amount(x.value, x)),
      bound && h("span.muted", {}, `${unsafe ? "Should be" : "Safe:"} ${bound}`),
    );
  };
  const wasted = now.pumps.map((pump) => `${pump}.flow`);
  return [
    now.pumps.length > 0 && form,
    result,
    now.sums && sumsCard(now),
    now.basis.map((text) => notice(text)),
    h("h2.section", {}, "The model's figures"),
    h("div.figures", {}, Object.entries(now.figures).map(figure)),
    muted(
      "The model's figures for the next 24 hours, as things stand. The margin is the aerobic sludge age over what ATV-DVWK-A 131 asks for at today's temperature.",
    ),
    h(
      "div.grid.small",
      {},
      await Promise.all([...wasted, ...TRENDS.map((key) => (key === "mlss" ? now.mlss_signal : key))].map(trendCard)),
    ),
  ];
}

const volumeOn = (volume, week, otherwise) =>
  `${amount(volume, VOLUME)} ${week < 7 ? `on each of ${week} days a week` : otherwise}`;

// The operator's own sums, term by term, each beside the model's figure.
function sumsCard({ sums, figures }) {
  const { terms, needs, why } = sums;
  const term = (key) => {
    const about = { ...terms[key], signal: key === "waste_flow" ? sums.wasting_signal : "" };
    return [h("span.muted", {}, `${about.label} `), amount(about.value, about)];
  };
  const product = (first, second) => [term(first), " × ", term(second)];
  const sum = (key, above, below) =>
    sums[key] != null && [
      h(
        "div.sum",
        {},
        h("b", {}, `${figures[key].label.split(",")[0].replace(/^s/, "S")} ${amount(sums[key], figures[key])} =`),
        h("div.fraction", {}, h("span", {}, above), h("span", {}, below)),
      ),
      muted(worded(`The model has ${amount(figures[key].value, figures[key])}. ${why[key]}`)),
    ];
  const lost = terms.effluent_solids.value > 0 && [" + ", product("effluent_flow", "effluent_solids")];
  return card(
    "From your measurements of the last week",
    sum("sludge_age", product("volume", "mlss"), [product("waste_flow", "waste_solids"), lost]),
    sum("food_to_mass", product("food_flow", "food"), product("volume", "mlss")),
    needs.length > 0 && muted(`To work out the sludge age by hand, measure: ${needs.join(", ")}.`),
  );
}

function verdict({ target, volume, days, days_a_week: week, warnings, sums }) {
  if (volume == null) return h("p.verdict.watch", {}, "No volume can be given yet.");
  const usual = `As things stand, ${volumeOn(volume, week, "a day")} are wasted.`;
  const first = target?.by_hand ?? target?.volume;
  if (first == null)
    return h(
      `p.verdict.${target ? "watch" : "calm"}`,
      {},
      usual,
      !target && h("span.line", {}, "Give a target to get today's volume."),
    );
  const ages = `a sludge age of ${number(target.sludge_age)} d (${number(target.aerobic_age)} d aerobic)`;
  const outcome = `${ages}, and if kept up an MLSS of ${amount(target.mlss, { unit: "g/m³" })} in ${days} days`;
  const model = target.volume == null ? "" : `The model asks for ${amount(target.volume, VOLUME)}, for ${outcome}.`;
  const apart = target.by_hand != null && Math.abs(Math.log(target.by_hand / target.volume)) > 0.1;
  const reason = apart && (sums.why.sludge_age || "The model also allows for the load and the temperature to come.");
  return h(
    `p.verdict.${warnings.length || apart ? "watch" : "calm"}`,
    {},
    `Waste ${volumeOn(first, week, "today")}, ${target.by_hand == null ? "by the model" : "by your own sum"}.`,
    h("span.line", {}, target.by_hand == null ? `That gives ${outcome}.` : model, reason && ` ${worded(reason)}`),
    h("span.line", {}, usual),
  );
}

// For the first screen.
export function wastingLine(now) {
  if (!now) return null;
  const line = h("p"),
    { sludge_age: age, mlss } = now.figures;
  const show = ({ target, warnings, basis }) =>
    line.replaceChildren(
      h(
        "a",
        { href: "#wasting" },
        (target?.by_hand ?? target?.volume) == null
          ? `Wasting ${now.volume == null ? "is not known" : volumeOn(now.volume, now.days_a_week, "a day")}`
          : `Waste ${volumeOn(target.by_hand ?? target.volume, now.days_a_week, "today")}`,
      ),
      now.sums?.sludge_age == null
        ? `. Sludge age ${amount(age.value, age)}, MLSS ${amount(mlss.value, mlss)}, by the model. `
        : `. Sludge age ${amount(now.sums.sludge_age, age)}, MLSS ${amount(now.sums.terms.mlss.value, mlss)}, as measured. `,
      ...(basis.length ? [mark("watch", "partly assumed"), " "] : []),
      warnings.length ? mark("watch", "see the warning") : "",
    );
  show(kept() ? { ...now, target: null, warnings: [] } : now);
  if (kept()) answer(kept()).then(show, () => line.append("Your target could not be worked out."));
  return line;
}
