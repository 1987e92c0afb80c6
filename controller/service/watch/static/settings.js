// The forms for the budget and the limits. What was typed stays, marked, until it is in force.
import { act, outcome } from "./actions.js";
import { percent, write } from "./text.js";

// Shares are typed as percentages. `isSafer` is for the PU; without it any change is asked about.
const lower = (from, to) => to < from;
const FIELDS = {
  max_pu_loss: { title: "the budget", scale: 100, isSafer: lower },
  max_pu_failures: { title: "the limit on failures", scale: 1, isSafer: lower },
  max_pu_drops: { title: "the limit on drops", scale: 100, isSafer: lower },
  pu_floor: { title: "the floor", scale: 1, isSafer: (from, to) => to > from },
  max_duty: { title: "the duty cycle", scale: 100, isSafer: lower },
  window_s: { title: "the window", scale: 1 },
  arq_deadline: { title: "the PU's tries", scale: 1 },
  pu_rate: { title: "the PU's rate", scale: 1 },
};
const SETTING = new RegExp(`\\b(${Object.keys(FIELDS).join("|")})\\b`, "g");

const forms = document.querySelectorAll("form.settings");
const edited = new Set(); // the fields that hold what the operator typed
let link = { name: null, settings: {} };

const tidy = (number) => +number.toPrecision(12);
const fieldsOf = (form) => [...form.querySelectorAll("input")];
const inForce = (field) => link.settings[field.name] ?? null;
const typed = (field) => (field.value === "" ? null : tidy(field.valueAsNumber / FIELDS[field.name].scale));
const asTyped = (field, value) => (value === null ? "" : `${tidy(FIELDS[field.name].scale * value)}`);
const isUnsaved = (field) => edited.has(field) && (typed(field) !== inForce(field) || field.validity.badInput);

function draw(form) {
  for (const field of fieldsOf(form)) {
    const text = asTyped(field, inForce(field));
    if (!isUnsaved(field) && field !== document.activeElement) edited.delete(field);
    if (!edited.has(field) && field.value !== text) field.value = text;
    field.classList.toggle("unsaved", isUnsaved(field));
    write(document.getElementById(`${field.name}-note`), isUnsaved(field) ? `unsaved; in force: ${text || "none"}` : "");
  }
  write(form.querySelector("[type=submit]"), `${form.dataset.verb} for ${link.name}`);
  form.querySelector("[type=reset]").hidden = !fieldsOf(form).some(isUnsaved);
}

function discard(form) {
  for (const field of fieldsOf(form)) {
    edited.delete(field);
    field.value = asTyped(field, inForce(field));
  }
  draw(form);
}

// The question to ask first, if the change may protect the PU less.
function question(field) {
  const { title, scale, isSafer } = FIELDS[field.name];
  const from = inForce(field);
  const to = typed(field);
  if (from === null || (to !== null && isSafer?.(from, to))) return null;
  if (to === null) return `Remove ${title} of ${link.name}, or return it to its default?`;
  const format = scale === 100 ? percent : String;
  return `${to > from ? "Raise" : "Lower"} ${title} of ${link.name} from ${format(from)} to ${format(to)}?`;
}

async function submit(form) {
  const { name } = link;
  const fields = fieldsOf(form).filter(isUnsaved);
  const questions = fields.map(question).filter(Boolean);
  if (!fields.length) return;
  if (questions.length && !confirm(questions.join("\n"))) return discard(form);
  const json = Object.fromEntries(fields.map((field) => [field.name, typed(field)]));
  const changed = await act(name, `Changing ${form.dataset.what} of`, {
    method: "PATCH",
    json,
    isDone: (now) => fields.every((field) => (now.settings[field.name] ?? null) === json[field.name]),
    explain: (error) => outcome(error).replace(SETTING, (setting) => FIELDS[setting].title),
  });
  if (!changed || name !== link.name) return;
  // A field that was emptied may now have its default.
  for (const field of fields) if (typed(field) === json[field.name]) edited.delete(field);
  bindSettings(changed);
}

export function bindSettings(now) {
  if (now.name !== link.name) edited.clear();
  link = now;
  forms.forEach(draw);
}

for (const form of forms) {
  form.oninput = ({ target }) => {
    edited.add(target);
    draw(form);
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    submit(form);
  };
  form.onreset = (event) => {
    event.preventDefault();
    form.querySelector("[type=submit]").focus();
    discard(form);
  };
}
