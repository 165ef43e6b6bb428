// Replies are in Twin's units. These turn them into the units that people read, by the table that the status gives.

const display = { units: {}, signals: {}, amount: "" };

// `about` has a `unit`, and perhaps a `signal`.
function shown(about) {
  const [unit, factor, offset] = display.signals[about.signal] ?? display.units[about.unit] ?? [about.unit, 1, 0];
  const to = (x) => (x == null ? null : x * factor + offset);
  return { unit, factor, to, from: (x) => (x - offset) / factor };
}

// `censored` is -1 for a result such as <0.1, and 1 for >100.
function amount(x, about, { censored = 0, digits = 3 } = {}) {
  const sign = { "-1": "<", 1: ">" }[censored] ?? "";
  return x == null ? "–" : `${sign}${number(shown(about).to(x), digits)} ${shown(about).unit}`.trim();
}

// A sentence of the twin's, with each amount in the unit shown and each signal under its label.
// A name in quotes is one to be typed into the plant file, and stays.
function worded(text) {
  const labelled = text.replace(/(?<![\w"/.-])\w+\.\w+(?![\w"/])/g, (name) => display.labels?.[name] ?? name);
  return labelled.replace(new RegExp(display.amount, "g"), (_, low, between, high, own) => {
    const { unit, factor, to } = shown({ unit: own });
    const converted = (x) => (factor === 1 ? x : number(to(Number(x.replaceAll(",", "")))));
    return `${low ? converted(low) + between : ""}${converted(high)} ${unit}`;
  });
}

// A parameter's label ends in its unit. Its numbers stay as they are, as a g/m³ is a mg/L.
function perLitre(label) {
  const [grams, volumes] = [/\bg\b/g, /m³/g];
  const paired = label.match(grams)?.length === label.match(volumes)?.length;
  return paired ? label.replace(grams, "mg").replace(volumes, "L") : label;
}

// A number as people type it, with a decimal point or comma. "1,200" could be either, and is NaN.
function typed(text) {
  const plain = text.replace(/\s/g, "");
  return /^\d*[.,]?\d+$/.test(plain) && !/^[1-9]\d{0,2},\d{3}$/.test(plain) ? Number(plain.replace(",", ".")) : NaN;
}
