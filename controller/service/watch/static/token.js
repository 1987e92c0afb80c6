// The bearer token, shared by both pages. It lives only as long as the browser tab.
const KEY = "chaindec-token";

export function authorization() {
  const token = sessionStorage.getItem(KEY);
  return token ? { Authorization: `Bearer ${token}` } : {};
}

// Shows the page's token form, and resolves once a token has been entered.
export function askForToken() {
  const form = document.getElementById("token-form");
  form.querySelector("p").textContent = sessionStorage.getItem(KEY)
    ? "That token was refused."
    : "This controller needs its token (CHAINDEC_TOKEN).";
  form.hidden = false;
  form.elements.token.focus();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(KEY, form.elements.token.value.trim());
      form.reset();
      form.hidden = true;
      resolve();
    };
  });
}

export class NoAnswer extends Error {}
export class NeedsToken extends Error {}

// The JSON at `path`, or null if there is no such thing. Nothing is sent again by itself.
export async function getJson(path, method = "GET", json = undefined) {
  const body = JSON.stringify(json);
  const type = body && { "Content-Type": "application/json" };
  const request = { method, body, headers: { ...authorization(), ...type }, signal: AbortSignal.timeout(4000) };
  const reply = await fetch(path, request).catch(() => {
    throw new NoAnswer("the controller does not answer");
  });
  if (reply.ok) return reply.json();
  if (reply.status === 404) return null;
  if (reply.status === 401) throw new NeedsToken();
  throw Object.assign(new Error((await reply.json()).detail), { status: reply.status });
}
