// The month's or year's report, as it will print.

import { awaiting } from "./actions.js";
import { get } from "./api.js";

export default async function monthly(status) {
  const result = h("div", { id: "report", "aria-live": "polite" });
  const newest =
    Object.values(status.signals)
      .map((x) => x.time)
      .sort()
      .at(-1) ?? status.issued;
  const [year, month] = newest.split("-").map(Number);
  const months = Array.from({ length: 24 }, (_, i) =>
    new Date(Date.UTC(year, month - 1 - i)).toISOString().slice(0, 7),
  );
  const period = h(
    "select",
    {},
    months.map((x, i) => h("option", { value: `month=${x}`, selected: i === 1 }, monthName(x))),
    [0, 1, 2].map((back) => h("option", { value: `year=${year - back}` }, `The year ${year - back}`)),
  );
  const capacity = h("input", { type: "checkbox", checked: true, style: "display: inline; width: auto" });
  const make = () =>
    awaiting(result, "report", "Following the plant through that time…", async (stop) => {
      const query = `${period.value}&capacity=${capacity.checked}`;
      const found = await get(`report?${query}`, stop);
      const page = await get(`report.html?${query}&again=true`, stop);
      const workbook = await get(`report.xlsx?${query}&again=true`, stop);
      const frame = h("iframe.paper", {
        title: "The report",
        sandbox: "allow-same-origin allow-modals",
        srcdoc: await page.text(),
      });
      frame.onload = () => (frame.style.height = `${frame.contentDocument.documentElement.scrollHeight + 20}px`);
      const name = `report-${found.first.slice(0, found.periods.length > 2 ? 7 : 4)}`;
      const buttons = [
        h("button", { onclick: () => frame.contentWindow.print() }, "Print"),
        h("button", { onclick: () => download(page, `${name}.html`) }, "Save the page"),
        h("button", { onclick: () => download(workbook, `${name}.xlsx`) }, "Save the tables"),
      ];
      return [h("div.row.choices", {}, buttons), frame];
    });
  const choices = [
    h("label", {}, "Period", period),
    h("label", {}, capacity, " With the capacity, which takes longer"),
  ];
  const about = "The permit, loads, energy, sludge, cost and greenhouse gases, beside last month's and last year's.";
  const form = h("div.row", {}, choices, h("button.primary", { onclick: make }, "Make the report"));
  return [card("The month or the year, on a few pages", muted(about), form), result];
}

monthly.news = () => 0;
