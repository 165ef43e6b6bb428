import { redraw, sending } from "./actions.js";
import { change, get } from "./api.js";

const outcome = h("div", { id: "outcome", "aria-live": "polite" }); // outlives each redrawing

export default async function calibration() {
  const attempts = await get("calibrations");
  const restore = (x) =>
    x.in_force
      ? mark("calm", "in force")
      : x.verdict === "accepted" &&
        h(
          "button",
          { onclick: () => run("rollback", { to: x.id }), "aria-label": `Restore calibration ${x.id}` },
          "Restore",
        );
  const results = (x) => count(Object.values(x.counts).reduce((sum, some) => sum + some, 0));
  const rows = attempts
    .toReversed()
    .slice(0, 30)
    .map((x) => [
      String(x.id),
      when(x.time),
      x.verdict,
      worded(x.reason),
      results(x),
      [x.trigger, x.who].filter(Boolean).join(": "),
      restore(x),
    ]);
  return [
    card(
      "Keep the model true to the plant",
      muted(
        "The twin re-estimates its parameters on a schedule. New ones replace the running ones only if they do no worse on days held out from the fit.",
      ),
      h(
        "p.row",
        {},
        h("button.primary", { onclick: () => run("recalibrate") }, "Recalibrate"),
        h("button", { onclick: () => run("rollback") }, "Roll back"),
      ),
      !attempts.some((x) => x.in_force) && muted("The plant file's values are in force."),
      outcome,
    ),
    parameterCards(attempts),
    card(
      "Attempts",
      rows.length
        ? table(["No.", "When", "Verdict", "Why", "Measurements", "Trigger", ""], rows)
        : muted("None yet. It needs output measurements on two days, after the first three."),
    ),
  ];
}

calibration.news = (status) => [status.calibration?.id];

function run(action, body) {
  return sending(outcome, async () => {
    let job = await change(action, body);
    outcome.ariaBusy = "false"; // it shows its own progress
    while (job.status === "queued" || job.status === "running") {
      outcome.replaceChildren(
        h("label", {}, job.status === "queued" ? "Waiting…" : "Fitting…", " ", h("progress", { value: job.progress })),
      );
      await new Promise((resolve) => setTimeout(resolve, 300));
      job = await get(`jobs/${job.id}`);
    }
    if (job.status === "failed") throw new Error(`It failed, and the last good model stays: ${job.message}`);
    const attempt = (await get("calibrations?count=5")).find(({ id }) => id === job.attempt);
    redraw();
    return notice(`Calibration ${attempt.id}: ${attempt.verdict}. ${attempt.reason}`, "calm");
  });
}
