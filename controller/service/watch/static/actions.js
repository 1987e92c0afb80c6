// What an operator can do to a link. Each action names its link, and is bound to that name.
import { write } from "./text.js";
import { getJson, NeedsToken, NoAnswer } from "./token.js";

const refusal = document.getElementById("refusal");
const silence = document.getElementById("silence");
let hasTakenEffect = () => false; // whether the action that went unanswered has, by the link's state
let pressed = null; // the control that the message is about

export function outcome(error) {
  if (error instanceof NoAnswer) return "got no answer, and may or may not take effect";
  if (error instanceof NeedsToken) return "was not done. Enter the token, and then try again";
  return `failed: ${error.message}`;
}

// Resolves to the link as it then is, or to null once the failure is on show.
export async function act(name, what, { path = "", method, json, isDone, explain = outcome }) {
  forgetFailure();
  pressed = document.activeElement;
  try {
    const link = await getJson(`v1/links/${name}${path}`, method, json);
    if (!link) throw new Error("there is no such link");
    return link;
  } catch (error) {
    write(refusal.querySelector("span"), `${what} ${name} ${explain(error)}.`);
    refusal.hidden = false;
    if (error instanceof NoAnswer) hasTakenEffect = isDone;
    return null;
  }
}

export function forgetFailure() {
  if (refusal.contains(document.activeElement)) pressed?.focus();
  refusal.hidden = true;
  hasTakenEffect = () => false;
}
refusal.querySelector("button").onclick = forgetFailure;

// A silence takes effect whatever the disk does.
const unsaved = (error) => (error.status === 503 ? `is not on the disk yet: ${error.message}` : outcome(error));

export function bindActions(link) {
  const { name, silenced } = link;
  if (hasTakenEffect(link)) forgetFailure();
  write(silence, silenced ? `Lift the silence of ${name}` : `Silence ${name}`);
  silence.onclick = () => {
    if (!silenced) {
      act(name, "Silencing", { path: "/silence", method: "PUT", isDone: (now) => now.silenced, explain: unsaved });
    } else if (confirm(`Let ${name} transmit again?`)) {
      act(name, "Lifting the silence of", { path: "/silence", method: "DELETE", isDone: (now) => !now.silenced });
    }
  };
}
