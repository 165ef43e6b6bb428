// The charts that the dashboard and the report share. Each returns an element that draws itself once it is on the page.

const COLOURS = {
  blue: "#0072b2",
  orange: "#d55e00",
  ink: "#1c2b36",
  grey: "#8494a1",
  green: "#009e73",
  amber: "#e69f00",
};
const plainText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;"); // Plotly reads some tags

customElements.define(
  "twin-chart",
  class extends HTMLElement {
    connectedCallback() {
      requestAnimationFrame(() => this.isConnected && this.draw());
    }
    disconnectedCallback() {
      Plotly.purge(this);
    }
    draw() {
      Plotly.react(this, ...this.figure, { displayModeBar: false, responsive: true });
    }
  },
);

// `about` has the traces' unit, and perhaps their signal. A trace on the second axis is rain.
function chart(description, traces, about, extra = {}) {
  const { unit, to } = shown(about);
  const converted = traces.map((x) => ({ ...x, y: x.y.map(x.yaxis ? shown({ unit: "mm" }).to : to) }));
  const size = 0.8 * parseFloat(getComputedStyle(document.documentElement).fontSize);
  const axis = { gridcolor: "#edf1f4", automargin: true, fixedrange: true, zeroline: false };
  const layout = {
    margin: { l: 10, r: 10, t: 4, b: 10 },
    hovermode: "x unified",
    dragmode: false,
    font: { family: "system-ui, sans-serif", size, color: "#566674" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    ...extra,
    xaxis: {
      ...axis,
      type: "date",
      tickformat: spansMonths(traces) ? "%b %Y" : "%-d %b",
      hoverformat: "%a %-d %b %Y %H:%M",
      tickangle: 0,
      nticks: spansMonths(traces) ? 4 : innerWidth < 600 || !unit ? 5 : 7,
    },
    yaxis: {
      ...axis,
      title: { text: plainText(unit), standoff: 6 },
      rangemode: fromZero(converted) ? "tozero" : "normal",
      hoverformat: ".3~r",
      exponentformat: "none",
      ...extra.yaxis,
    },
  };
  const element = h("twin-chart.chart", { role: "img", "aria-label": description, style: "display: block" });
  element.figure = [converted, layout];
  return element;
}

const spansMonths = (traces) => traces.some(({ x }) => new Date(x.at(-1)) - new Date(x[0]) > 200 * 86400e3);

// A narrow range far above zero, as MLSS has, would look flat from there.
function fromZero(traces) {
  const values = traces.flatMap((x) => (x.yaxis ? [] : x.y)).filter((y) => y != null);
  return traces.some((x) => x.type === "bar" && !x.yaxis) || Math.min(...values) < 0.5 * Math.max(...values);
}

const curve = (name, x, y, color, line = {}) => ({ name, x, y, mode: "lines", line: { color, width: 2, ...line } });
const dots = (name, x, y, color = COLOURS.ink) => ({
  name,
  x,
  y,
  mode: "markers",
  marker: { color, size: x.length > 150 ? 3.5 : 6 },
});
const noon = (days) => days.map((day) => `${day}T12:00`);

function band(name, x, low, high, colour) {
  const kept = x.map((_, i) => i).filter((i) => low[i] != null && high[i] != null);
  const pick = (values) => kept.map((i) => values[i]);
  const edge = { x: pick(x), mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  return [
    { ...edge, y: pick(low), showlegend: false },
    { ...edge, name, y: pick(high), fill: "tonexty", fillcolor: `${colour}2b`, showlegend: Boolean(name) },
  ];
}

function limitLines(limit, x) {
  const line = (level) => ({
    ...curve("Limit", [x[0], x.at(-1)], [level, level], COLOURS.orange, { dash: "dash", width: 1.5 }),
    hoverinfo: "skip",
  });
  return [limit?.max, limit?.min].filter(Boolean).map(line);
}

function forecastChart(forecast, track) {
  const times = forecast.time.map(wallTime),
    sparse = track.measured.slice(-10).filter((x) => x != null).length < 4;
  const back = sparse && track.readings.time.length <= 20 ? 35 : 10,
    days = noon(track.day.slice(-back));
  const recent = track.readings.time.map((_, i) => i).filter((i) => track.readings.time[i] >= days[0]);
  const measured =
    recent.length > 20
      ? curve(
          "Measured",
          recent.map((i) => wallTime(track.readings.time[i])),
          recent.map((i) => track.readings.value[i]),
          COLOURS.ink,
          { width: 1 },
        )
      : dots("Measured", days, track.measured.slice(-back));
  // A lab's composite and a permit are both daily means, so the forecast beside them is one too.
  const [x, ahead] = recent.length > 20 ? [times, forecast] : [noon(forecast.daily.day), forecast.daily];
  const now = wallTime(forecast.issued);
  const shapes = [
    { type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: { color: COLOURS.grey, width: 1 } },
  ];
  const model = {
    ...curve("Model alone", x, ahead.model, COLOURS.grey, { dash: "dot", width: 1.5 }),
    visible: "legendonly",
  };
  const traces = [
    measured,
    ...band("90 % band", x, ahead.p05, ahead.p95, COLOURS.blue),
    curve("Forecast", x, ahead.p50, COLOURS.blue),
    ...limitLines(forecast.limit, [days[0], x.at(-1)]),
    model,
  ];
  const description = `${forecast.label}: recent measurements and the forecast`;
  if (!forecast.rain) return chart(description, traces, forecast, { shapes });
  const [bars, yaxis2] = rainBars(forecast.rain, days[0]);
  const highest = shown(forecast).to(Math.max(...ahead.p95, ...measured.y));
  const yaxis = { range: [0, 1.35 * highest] }; // leaves the top to the rain
  return chart(description, [bars, ...traces], forecast, { shapes, yaxis, yaxis2 });
}

// Rain hangs from the top, as in a hydrograph.
function rainBars({ time, value }, first) {
  const wet = time.map((_, i) => i).filter((i) => value[i] > 0 && time[i] >= first);
  const [x, y] = [wet.map((i) => wallTime(time[i])), wet.map((i) => value[i])];
  const hour = 3600e3;
  const bars = {
    type: "bar",
    name: "Rain",
    x,
    y,
    yaxis: "y2",
    width: hour,
    offset: -hour,
    marker: { color: COLOURS.green },
  };
  const axis = {
    title: { text: `${shown({ unit: "mm" }).unit}/h`, standoff: 6 },
    overlaying: "y",
    side: "right",
    range: [3 * shown({ unit: "mm" }).to(Math.max(1, ...y)), 0],
  };
  return [bars, { ...axis, showgrid: false, tickmode: "auto", fixedrange: true, automargin: true, zeroline: false }];
}

function trackCard(track) {
  const first = Math.max(
    track.measured.findIndex((value) => value != null),
    0,
  );
  const [x, low, median, high, guess, measured, model] = [
    noon(track.day),
    track.p05,
    track.p50,
    track.p95,
    track.guess,
    track.measured,
    track.model,
  ].map((values) => values.slice(first));
  const traces = [
    ...band("90 % band", x, low, high, COLOURS.blue),
    curve("Last value", x, guess, COLOURS.amber, { width: 1, shape: "hvh" }),
    curve("Forecast", x, median, COLOURS.blue),
    dots("Measured", x, measured),
    ...limitLines(track.limit, x),
    { ...curve("Model alone", x, model, COLOURS.grey, { dash: "dot", width: 1.5 }), visible: "legendonly" },
  ];
  return card(
    track.label,
    chart(`${track.label}: each morning's forecast and what was measured`, traces, track),
    track.distrust && muted(worded(track.distrust)),
  );
}

function trendChart(trend) {
  const x = noon(trend.day),
    some = (values) => values.some((value) => value != null);
  const measured = dots("Measured", x, trend.measured);
  const traces = [
    some(trend.model) && {
      ...curve("Modelled", x, trend.model, COLOURS.blue),
      mode: "lines+markers",
      marker: { size: 3 },
    },
    some(trend.measured) && (trend.unit === "mm" ? { ...measured, type: "bar" } : measured),
  ].filter(Boolean);
  if (!traces.length) return muted("It was neither measured nor modelled on these days.");
  return chart(`${trend.label} by day`, [...traces, ...limitLines(trend.limit, x)], trend, { showlegend: true });
}

function parameterCards(calibrations, truth = {}) {
  const attempts = [...calibrations].sort((a, b) => a.time.localeCompare(b.time));
  const names = [...new Set([...Object.keys(truth), ...attempts.flatMap((x) => Object.keys(x.parameters))])];
  return h(
    "div.grid.small",
    {},
    names.map((name) => {
      const fitted = attempts.filter((x) => x.estimates[name] && x.verdict === "accepted"),
        inForce = attempts.filter((x) => name in x.parameters);
      if (!fitted.length) return null;
      const estimates = fitted.map((x) => x.estimates[name]),
        last = estimates.at(-1);
      const interval = {
        array: estimates.map((x) => x.high - x.value),
        arrayminus: estimates.map((x) => x.value - x.low),
        color: "#0072b266",
        width: 0,
      };
      const traces = [
        {
          ...curve(
            "In force",
            inForce.map((x) => wallTime(x.time)),
            inForce.map((x) => x.parameters[name]),
            COLOURS.blue,
            { shape: "hv" },
          ),
        },
        {
          ...dots(
            "Estimate, 90 %",
            fitted.map((x) => wallTime(x.time)),
            estimates.map((x) => x.value),
            COLOURS.blue,
          ),
          error_y: interval,
        },
        ...(truth[name] ? [curve("True", truth[name].day, truth[name].value, COLOURS.orange, { dash: "dash" })] : []),
      ];
      const title = [perLitre(last.label), " ", h("span.muted", {}, name)];
      return card(
        title,
        chart(`${last.label} over time`, traces, { unit: "" }, { yaxis: { rangemode: "normal" } }),
        last.advice && muted(worded(last.advice)),
      );
    }),
  );
}
