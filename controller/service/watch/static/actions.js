// What an operator can do to a link. Each action names its link, and is bound to that name.
import { percent, write } from "./text.js";
import { getJson } from "./token.js";

const FAILURE_STAYS_MS = 5000; // once the controller answers again

const refusal = document.getElementById("refusal");
const silence = document.getElementById("silence");
const form = document.getElementById("budget-form");
const field = form.elements.percent;
let shownBudget = null;
let lastTrouble = 0;

async function act(name, what, path, method, json) {
  refusal.hidden = true;
  try {
    if (!(await getJson(`v1/links/${name}${path}`, method, json))) throw new Error("there is no such link");
  } catch (error) {
    write(refusal, `${what} ${name} failed: ${error.message}.`);
    refusal.hidden = false;
    noteTrouble();
  }
}

export const noteTrouble = () => (lastTrouble = Date.now());
export const forgetFailure = () => (refusal.hidden = true);

export function bindActions({ name, silenced, settings: { max_pu_loss: budget } }) {
  if (Date.now() - lastTrouble > FAILURE_STAYS_MS) forgetFailure();
  write(silence, silenced ? `Lift the silence of ${name}` : `Silence ${name}`);
  silence.onclick = () => {
    if (!silenced) act(name, "Silencing", "/silence", "PUT");
    else if (confirm(`Let ${name} transmit again?`)) act(name, "Lifting the silence of", "/silence", "DELETE");
  };

  if (shownBudget !== `${name} ${budget}`) field.value = +(100 * budget).toPrecision(12);
  shownBudget = `${name} ${budget}`;
  write(form.querySelector("button"), `Set for ${name}`);
  form.onsubmit = (event) => {
    event.preventDefault();
    const wanted = +(field.valueAsNumber / 100).toPrecision(12);
    if (wanted > budget && !confirm(`Raise the budget of ${name} from ${percent(budget)} to ${percent(wanted)}?`)) return;
    act(name, "Changing the budget of", "", "PATCH", { max_pu_loss: wanted });
  };
}
