// Elements and wording that the dashboard and the report share. Text only ever enters a page as a text node.

function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const drawn = ["svg", "g", "rect", "path", "text", "marker", "title"].includes(name);
  const element = drawn ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
  element.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(key, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

const card = (title, ...children) => h("section.card", {}, title && h("h2", {}, title), children);
const muted = (text) => h("p.muted", {}, text);
const notice = (text, tone = "watch") => h(`p.notice.${tone}`, {}, worded(text));
const mark = (tone, text) => h(`b.mark.${tone}`, {}, text);
const riskMark = (x) => (x == null ? "Unknown" : mark(x < 0.2 ? "plain" : riskTone(x), riskText(x)));
const trendLink = (signal, text) => h("a", { href: `#trend?${new URLSearchParams({ signal })}` }, text);
// `until` is the day after the week that is asked about.
function whyLink(signal, text = "Why?", until = "") {
  const last = until && { last: new Date(new Date(until) - 86400e3).toISOString().slice(0, 10) };
  return h("a.unprinted", { href: `#explain?${new URLSearchParams({ signal, ...last })}` }, text);
}
const assumedMark = () =>
  h("span.mark.watch", { title: "From the plant file, and neither confirmed nor measured" }, "assumed");
const placeName = (name) => ({ was: "WAS", ras: "RAS" })[name] ?? name;
const asked = () => new URLSearchParams(location.hash.split("?")[1]);
const download = (file, name) => h("a", { href: URL.createObjectURL(file), download: name }).click();

// Two fields for a period, whose days may be left empty.
function periodFields(query) {
  const [first, last] = ["first", "last"].map((key) => h("input", { type: "date", value: query.get(key) }));
  const given = () => Object.entries({ first: first.value, last: last.value }).filter(([, day]) => day);
  return {
    element: [h("label", {}, "From", first), h("label", {}, "To", last)],
    value: () => Object.fromEntries(given()),
  };
}

// On a phone, each row of a table with many columns of words becomes a short list. One of `figures` stays a table.
function table(header, rows, { figures = false } = {}) {
  const isLong = (value) => typeof value === "string" && value.length > 45;
  const content = (value) => (Array.isArray(value) ? h("span", {}, value) : value);
  const cell = (value, i) => h(isLong(value) ? "td.prose" : "td", { "data-heading": header[i] }, content(value));
  const headings = header.map((name) => h("th", { scope: "col" }, name));
  const lines = rows.map((row) => h("tr", {}, row.map(cell)));
  const element = h("table", {}, h("thead", {}, h("tr", {}, headings)), h("tbody", {}, lines));
  return h(header.length > 4 && !figures ? "div.scroll.stacked" : "div.scroll", { tabindex: 0 }, element);
}

const number = (x, digits = 3) =>
  x == null ? "–" : Math.abs(x) < 1e-6 ? "0" : x.toLocaleString("en", { maximumSignificantDigits: digits });
const count = (x) => x.toLocaleString("en");
const percent = (x) => (x == null ? "–" : `${Math.round(100 * x)}\u00a0%`);
const riskText = (x) => (x < 0.01 ? "<1\u00a0%" : percent(x));
const riskTone = (x) => (x >= 0.5 ? "alarm" : x >= 0.2 ? "watch" : "calm");

// Times arrive in the plant's zone, and are shown as they are, wherever the browser is.
const wallTime = (iso) => iso.slice(0, 19);
const dayName = (iso, form) =>
  new Date(`${iso.slice(0, 10)}T12:00Z`).toLocaleDateString("en-GB", { timeZone: "UTC", ...form });
const shortDay = (iso) => dayName(iso, { weekday: "short", day: "numeric" });
const monthName = (month) => dayName(`${month}-01`, { month: "short", year: "numeric" });
const printButton = () => h("p.unprinted", {}, h("button", { onclick: () => print() }, "Print"));
const when = (iso) =>
  `${dayName(iso, { day: "numeric", month: "short", year: "numeric" })} ${iso.slice(11, 16)}`.trim();

function scoreVerdict(scores) {
  const ratios = Object.values(scores)
    .map((score) => score.ratio)
    .filter((ratio) => ratio != null);
  if (!ratios.length)
    return h("p.verdict.watch", {}, "No forecast has met a measurement yet, so there is nothing to score.");
  const mean = ratios.reduce((sum, ratio) => sum + ratio) / ratios.length;
  const size = `${percent(Math.abs(1 - mean))} ${mean <= 1 ? "smaller" : "larger"}`;
  const text = `The twin beat the best naive guess for ${ratios.filter((ratio) => ratio < 1).length} of ${ratios.length} signals. On average its error was ${size}.`;
  return h(`p.verdict.${mean <= 1 ? "calm" : "watch"}`, {}, text);
}

function scoreCard(tracks, scores) {
  const rows = tracks.map(({ signal, label, unit }) => {
    const { mae, guess, ratio, band, cases } = scores[signal],
      scale = shown({ signal, unit });
    return [
      label,
      ...[mae, guess].map((x) => `${number(x && x * scale.factor)} ${scale.unit}`),
      ratio?.toFixed(2) ?? "–",
      percent(band),
      count(cases),
    ];
  });
  const about =
    "Mean errors of daily forecasts up to a week ahead. The naive guess is the best of the last value, last week's mean and the two-month median, picked with hindsight. The band should hold 90 %.";
  return card(
    "Errors",
    muted(about),
    table(["Signal", "Twin", "Naive guess", "Ratio", "Inside the band", "Cases"], rows),
  );
}

function warnedCard(rules) {
  const rows = rules
    .filter((x) => x.windows)
    .map((x) => [
      x.label,
      worded(x.rule),
      ...[x.windows, x.foreseen, x.missed, x.false_alarms, x.days_of_warning].map((y) => number(y, 6)),
    ]);
  const uncounted = rules.filter((x) => !x.windows).map((x) => `${x.label}, ${x.rule}`);
  const about =
    "Each day or period with a result counts once. It was announced if any morning's risk for it reached the alert level. The warning is the usual time from then to its last day.";
  const header = ["Signal", "Rule", "Periods", "Breaches foreseen", "Missed", "Falsely announced", "Days of warning"];
  const waiting = `No forecast under these rules, as they now stand, has met a result: ${uncounted.join("; ")}.`;
  return (
    rules.length > 0 &&
    card(
      "Would it have warned me?",
      muted(about),
      rows.length > 0 && table(header, rows),
      uncounted.length > 0 && muted(worded(waiting)),
    )
  );
}

const FAULTS = {
  range: "out of range",
  zero: "dropped to zero",
  spike: "spike",
  stuck: "stuck",
  offset: "shifted against the lab",
};
