// Every link in one table, the worst first. Rows are kept and only their changes written.
import { decimals, percent, write } from "./text.js";

const MOODS = ["bad", "neutral", "good"];
const byName = new Intl.Collator("en", { numeric: true }).compare;
const body = document.querySelector("#overview tbody");
const filter = document.getElementById("filter");
const rows = new Map();
let latest = [];

const rank = ({ state, mood }) => (state === "Over budget" ? -1 : MOODS.indexOf(mood));

function rowFor(name) {
  if (!rows.has(name)) {
    const row = document.getElementById("link-row").content.firstElementChild.cloneNode(true);
    Object.assign(row.querySelector("a"), { href: `#${name}`, textContent: name });
    rows.set(name, row);
  }
  return rows.get(name);
}

function status({ state, turn, silenced }) {
  const notes = [state, silenced && state !== "Silenced" && "silenced", turn && `turn ${turn.join(" of ")}`];
  return notes.filter(Boolean).join(", ");
}

function fill(link) {
  const { name, mood, throughput, pu_loss, budget } = link;
  const row = rowFor(name);
  if (row.className !== mood) row.className = mood;
  write(row.cells[1], status(link));
  write(row.cells[2], decimals(throughput));
  write(row.cells[3], percent(pu_loss));
  write(row.cells[4], percent(budget));
  return row;
}

export function drawOverview(links = latest) {
  latest = links.sort((a, b) => rank(a) - rank(b) || byName(a.name, b.name));
  const wanted = filter.value.trim().toLowerCase();
  const shown = links.filter((link) => `${link.name} ${status(link)}`.toLowerCase().includes(wanted)).map(fill);
  const old = [...body.children];
  if (shown.length !== old.length || shown.some((row, at) => row !== old[at])) {
    const focused = document.activeElement;
    body.replaceChildren(...shown);
    focused?.focus({ preventScroll: true }); // a row loses the focus when it is moved
  }
  write(document.getElementById("shown"), wanted ? `${shown.length} of ${links.length}` : "");
  const names = new Set(links.map(({ name }) => name));
  for (const name of rows.keys()) if (!names.has(name)) rows.delete(name);
}

export const focusLink = (name) => rows.get(name)?.querySelector("a").focus({ preventScroll: true });

filter.oninput = () => drawOverview();
