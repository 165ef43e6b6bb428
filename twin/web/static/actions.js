// The three ways in which a page waits for the twin: it loads something, sends something, or has it work for long.

import { get, Unreachable } from "./api.js";

const RETRY_MS = 3000;
const newest = new WeakMap(); // by place: what it waits for
const failure = (error, more = "") => notice(`${error.message}${more}`, "alarm");

// Shows what `load` gives, or why it failed. The newest call for a place counts, and an outage is waited out.
export async function showing(place, load) {
  const own = new AbortController();
  newest.get(place)?.abort();
  newest.set(place, own);
  place.ariaBusy = "true";
  let content;
  try {
    content = await load(own.signal);
  } catch (error) {
    const passing = error instanceof Unreachable;
    content = failure(error, passing ? " This page keeps trying." : "");
    if (passing) setTimeout(() => place.isConnected && !own.signal.aborted && showing(place, load), RETRY_MS);
  }
  if (own.signal.aborted) return;
  place.ariaBusy = "false";
  place.replaceChildren(h("div", {}, content));
}

// Empties a place, and drops any answer that is still on its way to it.
export function clear(place) {
  newest.get(place)?.abort();
  place.ariaBusy = "false";
  place.replaceChildren();
}

const underWay = new WeakSet();

// For what changes anything. It is never repeated, and the card's buttons are off until it has been answered.
export async function sending(place, send) {
  if (underWay.has(place)) return;
  underWay.add(place);
  newest.get(place)?.abort();
  const buttons = [...(place.closest("td, .card") ?? place).querySelectorAll("button:enabled")];
  for (const button of buttons) button.disabled = true;
  place.ariaBusy = "true";
  const content = await send().catch(failure);
  for (const button of buttons) button.disabled = false;
  place.ariaBusy = "false";
  place.replaceChildren(h("div", {}, content));
  underWay.delete(place);
}

// A quick answer can put another button under a double click's second half.
addEventListener(
  "click",
  (event) => {
    if (event.detail < 2 || !event.target.closest("button")) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);

// Long work of that `kind`, with its progress and a button that cancels it.
export function awaiting(place, kind, text, work) {
  return showing(place, async (replaced) => {
    const cancelled = new AbortController();
    const bar = h("progress", { max: 1, value: 0, "aria-label": "Progress" });
    const cancel = h("button", { onclick: () => cancelled.abort() }, "Cancel");
    place.ariaBusy = "false";
    place.replaceChildren(h("div.row.waiting", {}, muted(text), bar, cancel));
    const polling = setInterval(async () => {
      if (!place.isConnected) cancelled.abort();
      bar.value = (await get(`progress/${kind}`).catch(() => ({}))).progress ?? bar.value;
    }, 700);
    try {
      return await work(AbortSignal.any([replaced, cancelled.signal]));
    } catch (error) {
      if (cancelled.signal.aborted) return muted("Cancelled.");
      throw error;
    } finally {
      clearInterval(polling);
    }
  });
}

// Has the open page drawn again, with what is stored now.
export const redraw = () => dispatchEvent(new Event("twin-changed"));
