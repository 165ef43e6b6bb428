import { showing } from "./actions.js";
import { get } from "./api.js";

const SPANS = [30, 90, 365];
const path = (signal) => `trend/${encodeURIComponent(signal)}`;

export default async function trend(status) {
  const figures = Object.entries(status.wasting?.figures ?? {}).map(([signal, x]) => ({ signal, label: x.label }));
  const modelled = status.issued ? (await get("plant")).estimates : {};
  const groups = {
    Measured: Object.values(status.signals),
    Sludge: figures,
    "Modelled only": (await get("signals")).filter(({ signal }) => signal in modelled && !(signal in status.signals)),
  };
  const first =
    asked().get("signal") ?? groups.Measured.find((x) => x.limit)?.signal ?? Object.values(groups).flat()[0]?.signal;
  if (!first) return card("Nothing is stored yet", muted("Type results under Lab, or upload a file under Data."));
  const option = ({ signal, label }) => h("option", { value: signal, selected: signal === first }, label);
  const signal = h(
    "select",
    { onchange: () => show() },
    !Object.values(groups)
      .flat()
      .some((x) => x.signal === first) && option({ signal: first, label: first }),
    Object.entries(groups).map(([label, signals]) => h("optgroup", { label }, signals.map(option))),
  );
  const days = h(
    "select",
    { onchange: () => show() },
    SPANS.map((value) => h("option", { value, selected: value === Number(asked().get("days")) }, `${value} days`)),
  );
  const [place, saved] = [h("div", { id: "trend" }), h("div")];
  const show = () =>
    showing(place, async () => {
      const query = new URLSearchParams({ signal: signal.value, days: days.value });
      if (location.hash.startsWith("#trend")) history.replaceState(null, "", `#trend?${query}`);
      const found = await get(`${path(signal.value)}?days=${days.value}`);
      const rows = found.day
        .map((day, i) => [when(day), found.measured[i], found.model[i]])
        .filter(([, ...values]) => values.some((x) => x != null))
        .map(([day, ...values]) => [day, ...values.map((x) => amount(x, found))]);
      return card(
        [found.label, " ", found.explained && whyLink(found.explained, "Why has it changed?")],
        trendChart(found),
        muted(
          "By day. The modelled value starts from that morning's state, before the day's results. For a pump or a DO, it is what the sludge seems really to get, which may differ from the meter.",
        ),
        h("details", {}, h("summary", {}, "The values"), table(["Day", "Measured", "Modelled"], rows.reverse())),
      );
    });
  const save = async () => download(await get(`${path(signal.value)}.csv?days=${days.value}`), `${signal.value}.csv`);
  await show();
  const button = h("button", { onclick: () => showing(saved, save) }, "Save as CSV");
  return [
    h("div.row.choices", {}, h("label", {}, "Signal", signal), h("label", {}, "Period", days), button, saved),
    place,
  ];
}

export async function trendCard(signal) {
  const found = await get(path(signal));
  return card(
    [trendLink(signal, found.label), " ", found.explained && h("span.muted", {}, whyLink(found.explained))],
    trendChart(found),
  );
}
