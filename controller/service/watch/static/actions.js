// What an operator can do to a link. Each action names its link, and is bound to that name.
import { percent, write } from "./text.js";
import { getJson, NoAnswer } from "./token.js";

// The settings that have a field. Shares are typed as percentages.
const FIELDS = {
  max_pu_loss: { title: "the budget", scale: 100 },
  max_pu_failures: { title: "the limit on failures", scale: 1 },
  max_pu_drops: { title: "the limit on drops", scale: 100 },
  pu_floor: { title: "the floor", scale: 1, isLeast: true },
  max_duty: { title: "the duty cycle", scale: 100 },
  window_s: { title: "the window", scale: 1 },
};

const refusal = document.getElementById("refusal");
const silence = document.getElementById("silence");
const forms = document.querySelectorAll("form.settings");
const shown = new Map(); // by field: the link and the value that were last written to it
let hasTakenEffect = () => false; // whether the action that went unanswered has, by the link's state

const tidy = (number) => +number.toPrecision(12);

async function act(name, what, request, isDone) {
  forgetFailure();
  try {
    if (!(await getJson(`v1/links/${name}${request.path}`, request.method, request.json))) {
      throw new Error("there is no such link");
    }
  } catch (error) {
    const isOpen = error instanceof NoAnswer;
    const outcome = isOpen ? "got no answer, and may or may not take effect" : `failed: ${error.message}`;
    write(refusal.querySelector("span"), `${what} ${name} ${outcome}.`);
    refusal.hidden = false;
    if (isOpen) hasTakenEffect = isDone;
  }
}

export function forgetFailure() {
  refusal.hidden = true;
  hasTakenEffect = () => false;
}
refusal.querySelector("button").onclick = forgetFailure;

function fill(form, name, settings) {
  for (const field of form.querySelectorAll("input")) {
    const value = settings[field.name];
    if (shown.get(field) === `${name} ${value}`) continue;
    shown.set(field, `${name} ${value}`);
    field.value = value === undefined ? "" : tidy(FIELDS[field.name].scale * value);
  }
}

// The question to ask first, if the change protects the PU less.
function question(name, setting, from, to) {
  const { title, scale, isLeast } = FIELDS[setting];
  if (from === undefined || (to !== null && setting !== "window_s" && (isLeast ? to > from : to < from))) return null;
  if (to === null) return `Remove ${title} of ${name}, or return it to its default?`;
  const format = scale === 100 ? percent : String;
  return `${to > from ? "Raise" : "Lower"} ${title} of ${name} from ${format(from)} to ${format(to)}?`;
}

async function submit(form, name, settings) {
  const changes = {};
  for (const field of form.querySelectorAll("input")) {
    const wanted = field.value === "" ? null : tidy(field.valueAsNumber / FIELDS[field.name].scale);
    if (wanted !== (settings[field.name] ?? null)) changes[field.name] = wanted;
  }
  const entries = Object.entries(changes);
  const questions = entries.map(([setting, to]) => question(name, setting, settings[setting], to)).filter(Boolean);
  if (entries.length && (!questions.length || confirm(questions.join("\n")))) {
    const isDone = (link) => entries.every(([setting, to]) => (link.settings[setting] ?? null) === to);
    await act(name, `Changing ${form.dataset.what} of`, { path: "", method: "PATCH", json: changes }, isDone);
  }
  // Whatever came of it, the fields go back to what is in force.
  for (const field of form.querySelectorAll("input")) shown.delete(field);
}

export function bindActions(link) {
  const { name, silenced, settings } = link;
  if (hasTakenEffect(link)) forgetFailure();
  write(silence, silenced ? `Lift the silence of ${name}` : `Silence ${name}`);
  silence.onclick = () => {
    if (!silenced) act(name, "Silencing", { path: "/silence", method: "PUT" }, (now) => now.silenced);
    else if (confirm(`Let ${name} transmit again?`)) {
      act(name, "Lifting the silence of", { path: "/silence", method: "DELETE" }, (now) => !now.silenced);
    }
  };
  for (const form of forms) {
    fill(form, name, settings);
    write(form.querySelector("button"), `${form.dataset.verb} for ${name}`);
    form.onsubmit = (event) => {
      event.preventDefault();
      submit(form, name, settings).then(() => {
        if (!refusal.hidden) fill(form, name, settings);
      });
    };
  }
}
