// Chooses the view, and draws it again when the twin has news.

import { get, NoToken, Unreachable } from "./api.js";
import balance from "./balance.js";
import explain from "./explain.js";
import monthly from "./monthly.js";
import calibration from "./calibration.js";
import data from "./data.js";
import lab from "./lab.js";
import outlook from "./outlook.js";
import permit from "./permit.js";
import plant from "./plant.js";
import studies from "./studies.js";
import capacity from "./capacity.js";
import trend from "./trend.js";
import trust from "./trust.js";
import wasting from "./wasting.js";
import whatif from "./whatif.js";

const VIEWS = {
  outlook,
  permit,
  wasting,
  trend,
  lab,
  plant,
  whatif,
  studies,
  capacity,
  balance,
  explain,
  report: monthly,
  calibration,
  trust,
  data,
};
const WITHOUT_FORECAST = ["data", "lab", "trend", "balance"];
const REFRESH_MS = 5000;
const byId = (id) => document.getElementById(id);
const chosen = () => Object.keys(VIEWS).find((name) => location.hash.split("?")[0] === `#${name}`) ?? "outlook";
const TYPING_MS = 600_000; // for which what was typed and not sent holds back a redrawing
let drawn = "";
let visits = 0;
let typedAt = -Infinity;
let turn = 0; // only the newest refresh may draw
let locked = false; // the token's prompt was cancelled

async function refresh() {
  const own = ++turn;
  const name = chosen();
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  try {
    const status = await get("status");
    Object.assign(display, status.display);
    display.labels ??= Object.fromEntries((await get("signals")).map((x) => [x.signal, x.label]));
    status.today = new Date().toLocaleDateString("sv", { timeZone: status.timezone });
    showHeader(status);
    const ready = Boolean(status.issued) || WITHOUT_FORECAST.includes(name);
    const news = JSON.stringify([name, visits, ready, VIEWS[name].news?.(status) ?? [status.issued, status.stale]]);
    if (news === drawn || performance.now() - typedAt < TYPING_MS) return;
    const view = ready ? await VIEWS[name](status) : starting(status);
    if (own !== turn) return;
    const focused = document.activeElement;
    byId("view").replaceChildren(h("div", {}, view));
    byId("view").ariaBusy = "false";
    if (focused.isConnected) focused.focus({ preventScroll: true });
    drawn = ready ? news : "";
  } catch (error) {
    if (own === turn) showFailure(error);
  }
}

function showHeader(status) {
  document.title = byId("plant-name").textContent = status.plant;
  byId("issued").textContent = status.issued ? `Forecast of ${when(status.issued)} (${status.timezone})` : "";
  byId("forget").hidden = !localStorage.token;
  showProblems(status.problems, status.health === "failing" ? "alarm" : "watch");
}

// Another page must not stay under this one's name.
function showFailure(error) {
  locked = error instanceof NoToken;
  if (locked || byId("view").ariaBusy === "true") {
    const button = h("button.primary", { onclick: visit }, "Give the token");
    byId("view").replaceChildren(locked ? card("This twin is private", h("p", {}, button)) : "");
    byId("view").ariaBusy = "false";
    drawn = "";
  }
  const more = error instanceof Unreachable ? " This page keeps trying, and may be out of date until then." : "";
  showProblems(locked ? [] : [error.message + more], "alarm");
}

function visit() {
  visits += 1;
  typedAt = -Infinity;
  locked = false;
  byId("view").ariaBusy = "true";
  scrollTo(0, 0);
  refresh();
}

function showProblems(problems, tone) {
  const listed =
    problems.length > 2 && chosen() !== "data"
      ? [`${problems[0]} There are ${problems.length - 1} more: see Data.`]
      : problems;
  if (byId("problems").textContent !== listed.map(worded).join(""))
    byId("problems").replaceChildren(...listed.map((text) => notice(text, tone)));
}

function starting(status) {
  const done = Math.max(
    0,
    ...Object.values(status.jobs)
      .filter((job) => job.status === "running")
      .map((job) => job.progress),
  );
  return card(
    "The twin is learning from its history",
    muted("The first forecast takes a minute or two. This page updates by itself."),
    h("progress", { value: done }),
  );
}

addEventListener("hashchange", visit);
addEventListener("input", ({ target }) => {
  if (target.closest("#view form")) typedAt = performance.now();
});
addEventListener("submit", () => {
  typedAt = -Infinity;
});
addEventListener("twin-changed", () => {
  typedAt = -Infinity;
  refresh();
});
byId("forget").onclick = () => {
  localStorage.removeItem("token");
  visit();
};
for (;;) {
  if (!locked) await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
