// The last slots, one column each: the PU's feedback, the SU's packet, its recording, and cascades.
const [LEFT, CELL] = [62, 22];
const ROWS = { slot: 10, PU: 28, SU: 54, recording: 76 };
const FEEDBACK = { ack: "✓", nack: "✗", unknown: "?", idle: "" };
const GRANTS = { new: "N", repeat: "R" };
const MOST_SLOTS = 48;

const svg = document.querySelector("#strip svg");
const button = document.getElementById("pause");
const catcher = document.getElementById("catch");
const middle = (column) => LEFT + CELL * (column + 0.5);
let paused = false;
let shownLink = null;

function setPaused(value) {
  paused = value;
  button.textContent = paused ? "Resume" : "Pause";
}
button.onclick = () => setPaused(!paused);

function add(tag, attributes, text = "", parent = svg) {
  const node = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function box(column, row, kind, text, title) {
  const group = add("g", { class: kind });
  add("title", {}, title, group);
  add("rect", { x: middle(column) - 10, y: ROWS[row] - 11, width: 20, height: 22, rx: 4 }, "", group);
  add("text", { x: middle(column), y: ROWS[row] }, text, group);
}

// For each decoded label, the column that freed it, and the last in which it was on air (or -1).
function decodings(slots) {
  return slots.flatMap(({ decoded }, from) =>
    decoded.map((label) => ({ from, to: slots.findLastIndex((s, at) => at <= from && s.label === label) })),
  );
}

export function drawStrip({ name, strip, settings: { lanes } }) {
  if (name !== shownLink) setPaused(false);
  shownLink = name;
  if (paused) return;
  const columns = Math.min(Math.floor(((svg.parentElement.clientWidth || Infinity) - LEFT) / 20), MOST_SLOTS);
  const slots = strip.slice(-columns);
  const found = decodings(slots);
  const cascades = found.filter(({ from, to }) => from !== to);
  const held = new Set([...new Map(slots.map(({ lane, stored }) => [lane, stored])).values()].flat());
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${middle(columns)} 122`);
  for (const [name, y] of Object.entries(ROWS)) add("text", { class: "row", x: 0, y }, name);

  slots.forEach(({ slot, y_p, grant, label, stored }, column) => {
    const x = middle(column);
    if (column % 8 === 1) add("text", { class: "number", x, y: ROWS.slot - 2 }, slot);
    const known = slots[column - lanes]?.state === "known" ? " known" : "";
    const told = y_p === "unknown" && grant ? grant : y_p;
    box(column, "PU", `pu ${told}${known}`, GRANTS[told] ?? FEEDBACK[told], `Slot ${slot}: ${told}`);
    if (label) {
      const freed = found.find(({ to }) => to === column);
      const fate = !freed ? "" : freed.from === column ? " direct" : " chained";
      box(column, "SU", `su${fate}`, String(label).slice(-2), `Slot ${slot}: label ${label}`);
    }
    if (stored.includes(slot)) add("circle", { class: held.has(slot) ? "held" : "spent", cx: x, cy: ROWS.recording, r: 5 });
  });
  for (const { from, to } of cascades) {
    const [start, end, y] = [middle(from), middle(to), ROWS.recording + 8];
    const depth = y + Math.min(14 + 5 * (from - to), 46);
    add("path", { class: "cascade", d: `M${start} ${y} C${start} ${depth} ${end} ${depth} ${end} ${y} m-3 6 l3 -6 l4 5` });
  }
  if (catcher.checked && cascades.length) setPaused(true);
}
