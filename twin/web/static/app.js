// Chooses the view, and draws it again when the twin has news.

import { get } from "./api.js";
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
let drawn = "",
  visits = 0;

async function refresh() {
  const name = chosen();
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  try {
    const status = await get("status");
    Object.assign(display, status.display);
    const ready = status.issued || WITHOUT_FORECAST.includes(name);
    document.title = byId("plant-name").textContent = status.plant;
    byId("issued").textContent = status.issued ? `Forecast of ${when(status.issued)} (${status.timezone})` : "";
    showProblems(status.problems, status.health === "failing" ? "alarm" : "watch");
    const news = JSON.stringify([
      name,
      visits,
      Boolean(ready),
      VIEWS[name].news?.(status) ?? [status.issued, status.stale],
    ]);
    if (news === drawn) return;
    const view = ready ? await VIEWS[name](status) : starting(status);
    if (name !== chosen()) return;
    const focused = document.activeElement;
    byId("view").replaceChildren(h("div", {}, view));
    if (focused.isConnected) focused.focus({ preventScroll: true });
    drawn = ready ? news : "";
  } catch (error) {
    showProblems([error.message], "alarm");
  }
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

addEventListener("hashchange", () => {
  visits += 1;
  scrollTo(0, 0);
  refresh();
});
addEventListener("twin-changed", refresh);
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
