import { showing } from "./actions.js";
import { get } from "./api.js";

const BOUNDS = { max: "at most", min: "at least", load: "at most", removal: "removal of" };
let month = ""; // empty for the periods under way

export default async function permit(status) {
  const [now, { past }] = await Promise.all([get("permit"), get("alerts")]);
  if (!now.rules.length) return card("No permit is set", muted("Add it under [limits] in the plant file."));
  const place = h("div", { id: "permit", "aria-live": "polite" });
  // Today's verdict says nothing of a past month, on paper least of all.
  const verdict = permitVerdict(now, status);
  const show = () =>
    showing(place, async () => {
      verdict.hidden = Boolean(month);
      const rules = month ? (await get(`permit?${daysOf(month)}`)).rules : now.rules;
      const title = month ? monthName(month) : `The periods under way on ${when(now.issued)}`;
      return card(
        title,
        month ? monthTable(rules) : presentTable(rules),
        muted(month ? now.notice : `${now.assumes} ${now.notice}`),
      );
    });
  const choose = ({ target }) => {
    month = target.value;
    show();
  };
  const choice = h(
    "select",
    { onchange: choose },
    h("option", { value: "" }, "Now"),
    monthsUpTo(status.issued).map((value) => h("option", { value, selected: value === month }, monthName(value))),
  );
  const saved = h("div");
  await show();
  return [
    verdict,
    h(
      "div.row.unprinted",
      { style: "margin-bottom: 1rem" },
      h("label", { style: "margin: 0" }, "Month", choice),
      h("button", { onclick: () => showing(saved, save) }, "Save as CSV"),
      h("button", { onclick: () => print() }, "Print"),
      saved,
    ),
    place,
    h("div.unprinted", {}, pastCard(past)),
  ];
}

async function save() {
  download(await get(`permit.csv?${month ? daysOf(month) : ""}`), `permit-${month || "now"}.csv`);
}

export function permitVerdict({ rules, breaches, risks: all, threshold, notice }, { stale, basis }, ...more) {
  // Of a signal that nobody measures there is the model's word alone, which the tables do not give as a risk either.
  const isMeasured = (x) => rules.some((y) => y.signal === x.signal && y.risk != null);
  const risks = all.filter(isMeasured);
  const unmeasured = [...new Set(all.filter((x) => !isMeasured(x)).map((x) => x.label))].join(", ");
  const line = (text) => h("span.muted.line", {}, worded(text));
  const heading = ([text, signal]) => [worded(text), " ", signal && whyLink(signal)];
  const say = (tone, text, ...lines) =>
    h(
      `p.verdict.${tone}`,
      {},
      heading([text].flat()),
      lines.filter(Boolean).map(line),
      line([...more, notice].join(" ")),
    );
  if (!risks.length && !breaches.length && unmeasured) {
    const basisText = basis === "measurements" ? "" : " The forecasts rest on typical values alone.";
    return say("watch", `The permit cannot be vouched for: there are no recent results of ${unmeasured}.${basisText}`);
  }
  if (unmeasured) more.unshift(`Not judged, for lack of results: ${unmeasured}.`);
  if (!risks.length && !breaches.length) return say("calm", "No limit is watched. Add [limits] to the plant file.");
  const doubt = basis !== "measurements" ? "On typical values alone, the" : stale ? "On stale data, the" : "The";
  const [breach, ...otherBreaches] = breaches,
    [risk, ...otherRisks] = risks.filter(
      (x) => x.risk >= threshold && (x.signal !== breach?.signal || x.rule !== breach.rule),
    );
  const [first, ...rest] = (breach ?? risk)?.text.split(/(?<=\.) (?=The )/) ?? [];
  const others = otherRisks.length > 0 && `Also at risk: ${[...new Set(otherRisks.map((x) => x.label))].join(", ")}.`;
  if (breach) {
    const count = otherBreaches.length > 0 && `Other recent breaches: ${otherBreaches.length}.`;
    const details = [...rest, !breach.lasting && "Later results have kept it.", count].filter(Boolean).join(" ");
    return say(
      "alarm",
      [`A breach was measured: ${first}`, breach.signal],
      details,
      risk && `Most at risk: ${risk.text}`,
      others,
    );
  }
  if (risk)
    return say(
      risk.risk >= 0.5 ? "alarm" : "watch",
      [`${doubt} permit is at risk: ${first}`, risk.signal],
      rest.join(" "),
      others,
    );
  const over = rules.find((x) => x.kept === false && !x.by_probe);
  if (over)
    return say(
      "watch",
      `So far, ${over.label} is beyond its limit for ${period(over)}.`,
      `The rule is ${over.rule}.`,
      over.note,
    );
  const most = `no limit's risk passes ${percent(Math.max(0.01, risks[0].risk))}`;
  const calm = stale ? `${doubt} permit cannot be vouched for, though ${most}.` : `The permit should hold: ${most}.`;
  return say(stale ? "watch" : "calm", calm, risks[0].risk >= 0.05 && `Most at risk: ${risks[0].text}`);
}

// With as many digits as it takes to tell a value from its limit.
function exact(x, unit, limit) {
  const least = Math.abs(shown({ unit }).to(x)) < 100 ? 3 : 4;
  const tells = (digits) => amount(x, { unit }, { digits }) !== amount(limit, { unit }, { digits });
  return amount(x, { unit }, { digits: [least, 4, 5, 6, 7].find(tells) ?? least });
}

const riskOf = (x) => [riskMark(x.risk), " ", x.risk != null && h("span.muted", {}, `by ${shortDate(x.risk_until)}`)];
const shortDate = (iso) => dayName(iso, { day: "numeric", month: "short" });

const limitOf = (x) =>
  h(
    "div",
    {},
    `${BOUNDS[x.bound]} ${exact(x.limit, x.unit)}`,
    h("span.muted.line", {}, x.scope + (x.either ? ", or the other bound" : "")),
  );
const period = ({ first, last }) => (first === last ? when(first) : `${when(first)} to ${when(last)}`);
const resultsOf = (x) => `${x.results}${x.by_probe ? " by probe" : ""}`;

// One line for each bound: the latest figure, and the same risk as on the Permit page.
export function rulesTable({ rules, breaches }) {
  const rows = rules.map((x) => {
    const own = (y) => y.signal === x.signal && y.rule === x.rule,
      breach = breaches.find((y) => own(y) && y.bound === x.bound && y.lasting),
      value = exact(x.value ?? breach?.value ?? x.last_value, x.unit, x.limit);
    return [
      trendLink(x.signal, x.label),
      [
        `${["min", "removal"].includes(x.bound) ? "≥" : "≤"} ${exact(x.limit, x.unit)} `,
        h("span.muted", {}, x.scope.replace(/^as (a|the) /, "")),
      ],
      breach || x.kept === false ? mark("alarm", `${value}, ${breach ? "broken" : "over"}`) : value,
      riskOf(x),
    ];
  });
  return h("div.rules", {}, table(["Permit", "Limit", "Latest", "Risk"], rows));
}

const standing = (x) => [
  x.label,
  limitOf(x),
  period(x),
  resultsOf(x),
  exact(x.value, x.unit, x.limit),
  x.kept == null ? (x.results ? "Unknown" : "No results") : x.kept ? "Yes" : mark("alarm", "No"),
];
const prose = (text) => h("div.prose", {}, worded(text));

function presentTable(rules) {
  const rows = rules.map((x) => [...standing(x), riskOf(x), prose(x.note)]);
  return table(["Signal", "Limit", "Period", "Results", "So far", "Kept so far", "Risk", "Room"], rows);
}

// A week or month has a row of its own. A rule that is judged every day has its worst day, and each that broke it.
function monthTable(rules) {
  if (!rules.length) return muted("This month has no result.");
  const groups = new Map();
  for (const x of rules) {
    const key = [x.signal, x.rule, x.bound].join();
    groups.set(key, [...(groups.get(key) ?? []), x]);
  }
  const row = (x, remark) => [...standing(x), prose(remark)];
  const rows = [...groups.values()].flatMap((all) => {
    if (all.length <= 6) return all.map((x) => row(x, x.note));
    const sign = ["min", "removal"].includes(all[0].bound) ? -1 : 1,
      [worst = all[0]] = all.filter((x) => x.value != null).sort((a, b) => sign * (b.value - a.value)),
      broken = all.filter((x) => x.kept === false);
    return (broken.length && worst.first === worst.last ? broken : [worst]).map((x) =>
      row(x, x === worst ? `The worst of ${all.length} days, of which ${broken.length || "none"} broke it.` : ""),
    );
  });
  return table(["Signal", "Limit", "Period", "Results", "Value", "Kept", ""], rows);
}

function pastCard(past) {
  const said = (x) =>
    h(
      "div.prose",
      {},
      x.body.split("\n")[0],
      x.undelivered?.map((text) => notice(text)),
    );
  const why = (x) => x.signal && whyLink(x.signal, "Why?", x.time.slice(0, 10));
  const rows = past.slice(0, 50).map((x) => [when(x.time), x.subject.slice(x.plant.length + 2), said(x), why(x)]);
  return card("Past alerts", rows.length ? table(["At", "Alert", "", ""], rows) : muted("There has been none."));
}

const utcDay = (value, months, day) =>
  new Date(Date.UTC(value.slice(0, 4), value.slice(5, 7) - 1 + months, day)).toISOString();
const daysOf = (value) => `first=${value}-01&last=${utcDay(value, 1, 0).slice(0, 10)}`;
const monthsUpTo = (iso) => Array.from({ length: 240 }, (_, i) => utcDay(iso, -i, 1).slice(0, 7));
