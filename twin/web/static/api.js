// The public API. A request that needs the token asks for it, and keeps it until the tab closes.

export async function get(path, signal) {
  return request(path, { signal });
}

export async function compute(path, body, signal) {
  const headers = { "Content-Type": "application/json" };
  return request(path, { method: "POST", body: JSON.stringify(body), headers, signal });
}

const waiting = new WeakMap();

// Runs long work of that `kind`, with its progress and a button that cancels it. New work in a place cancels the old.
export async function awaiting(place, kind, text, work) {
  const control = new AbortController();
  waiting.get(place)?.abort();
  waiting.set(place, control);
  const bar = h("progress", { max: 1, value: 0, "aria-label": "Progress" });
  const cancel = h("button", { onclick: () => control.abort() }, "Cancel");
  place.replaceChildren(h("div.row.waiting", {}, muted(text), bar, cancel));
  const polling = setInterval(async () => {
    if (!place.isConnected) control.abort();
    bar.value = (await get(`progress/${kind}`).catch(() => ({}))).progress ?? bar.value;
  }, 700);
  const result = h("div");
  await showing(result, () => work(control.signal));
  clearInterval(polling);
  if (waiting.get(place) === control) place.replaceChildren(control.signal.aborted ? muted("Cancelled.") : result);
}

export async function change(path, body, method = "POST") {
  if (!sessionStorage.token) await askForToken("");
  const json = body && !(body instanceof Blob);
  return request(path, {
    method,
    body: json ? JSON.stringify(body) : body,
    headers: json ? { "Content-Type": "application/json" } : {},
  });
}

async function request(path, options) {
  for (;;) {
    const { token, operator } = sessionStorage;
    const identity = token ? { Authorization: `Bearer ${token}`, "X-Operator": operator } : {};
    const reply = await fetch(`api/v1/${path}`, { ...options, headers: { ...options.headers, ...identity } }).catch(
      () => {
        throw new Error("The twin does not answer. Check that its service runs; this page keeps trying.");
      },
    );
    if (reply.ok && !reply.headers.get("content-type").startsWith("application/json")) return reply.blob();
    if (reply.status !== 401) {
      const body = await reply.json().catch(() => ({ detail: `The twin answered ${reply.status}. Look at its log.` }));
      if (!reply.ok) throw new Error(body.detail);
      return body;
    }
    sessionStorage.removeItem("token");
    await askForToken(token ? "That token is wrong. " : "");
  }
}

let asking = null;

function askForToken(reason) {
  const [dialog, token, operator, hint] = ["token-dialog", "token", "operator", "token-hint"].map((id) =>
    document.getElementById(id),
  );
  const headerText = (text) =>
    text
      .normalize("NFKD")
      .replace(/[^ -~]/g, "")
      .trim();
  asking ??= new Promise((resolve, reject) => {
    hint.textContent = `${reason}It is TWIN_TOKEN, or the file “token” in the twin's state folder.`;
    token.value = dialog.returnValue = "";
    dialog.onclose = () => {
      asking = null;
      if (!dialog.returnValue) return reject(new Error("Nothing was done, as no token was given."));
      Object.assign(sessionStorage, { token: headerText(token.value), operator: headerText(operator.value) });
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}

// Runs an action, and shows in `place` what it returns or why it failed.
export async function showing(place, action) {
  try {
    place.replaceChildren(h("div", {}, await action()));
  } catch (error) {
    place.replaceChildren(notice(error.message, "alarm"));
  }
}
