// The public API. A request that needs the token asks for it once, and this browser then keeps it.

export async function get(path, signal) {
  return request(path, { signal });
}

export async function compute(path, body, signal) {
  const headers = { "Content-Type": "application/json" };
  return request(path, { method: "POST", body: JSON.stringify(body), headers, signal });
}

export async function change(path, body, method = "POST") {
  if (!localStorage.token) await askForToken("");
  const json = body && !(body instanceof Blob);
  return request(path, {
    method,
    body: json ? JSON.stringify(body) : body,
    headers: json ? { "Content-Type": "application/json" } : {},
  });
}

// The twin could not be asked just now, so asking again may help.
export class Unreachable extends Error {}
export class NoToken extends Error {}

async function request(path, options) {
  for (;;) {
    const { token, operator = "" } = localStorage;
    const identity = token ? { Authorization: `Bearer ${token}`, "X-Operator": encodeURIComponent(operator) } : {};
    const sent = fetch(`api/v1/${path}`, { ...options, headers: { ...options.headers, ...identity } });
    const reply = await sent.catch(() => null);
    if (!reply || [502, 504].includes(reply.status))
      throw new Unreachable("The twin does not answer. Check that its service runs.");
    if (reply.status !== 401) return contentOf(reply);
    if (token !== localStorage.token) continue; // another request has asked meanwhile
    localStorage.removeItem("token");
    await askForToken(token ? "That token is wrong. " : "");
  }
}

async function contentOf(reply) {
  if (reply.ok && !reply.headers.get("content-type").startsWith("application/json")) return reply.blob();
  const body = await reply.json().catch(() => ({ detail: `The twin answered ${reply.status}. Look at its log.` }));
  if (reply.ok) return body;
  throw [429, 503].includes(reply.status) ? new Unreachable(body.detail) : new Error(body.detail);
}

let asking = null;

function askForToken(reason) {
  const [dialog, token, operator, hint] = ["token-dialog", "token", "operator", "token-hint"].map((id) =>
    document.getElementById(id),
  );
  asking ??= new Promise((resolve, reject) => {
    hint.textContent = `${reason}It is TWIN_TOKEN, or the file “token” in the twin's state folder.`;
    token.value = dialog.returnValue = "";
    operator.value = localStorage.operator ?? "";
    dialog.onclose = () => {
      asking = null;
      if (!dialog.returnValue) return reject(new NoToken("Nothing was done, as no token was given."));
      localStorage.token = token.value.replace(/[^!-~]/g, "") || "?";
      localStorage.operator = operator.value.trim().toWellFormed();
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}
