import { drawPlots } from "./plots.js";
import { drawStrip } from "./strip.js";
import { getJson } from "./token.js";

const POLL_MS = 500;

const byId = (id) => document.getElementById(id);
const counted = (value) => value.toLocaleString("en");
const rounded = (value) => (value % 1 ? +value.toPrecision(4) : value);

function show(state, mood, advice) {
  byId("verdict").dataset.mood = mood;
  if (byId("status").textContent !== state) byId("status").textContent = state; // it is read aloud
  byId("advice").textContent = advice;
}

function offerLinks(names) {
  const select = byId("link");
  if (names.join() !== [...select.options].map((option) => option.value).join()) {
    select.replaceChildren(...names.map((name) => new Option(name)));
  }
  select.hidden = !names.length;
  const wanted = location.hash.slice(1);
  if (names.includes(wanted)) select.value = wanted;
  return select.value;
}

// Text that has not changed is left alone, so that it can be selected and copied.
function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function list(id, facts, format) {
  const cells = Object.entries(facts).flatMap(([name, value]) => [name, format(value)]);
  const node = byId(id);
  if (node.children.length !== cells.length) {
    node.replaceChildren(...cells.map((_, index) => document.createElement(index % 2 ? "dd" : "dt")));
  }
  cells.forEach((text, index) => write(node.children[index], text));
}

function welcome(name) {
  const url = new URL(".", location).href.slice(0, -1);
  const body = `'{"y_p": "nack", "received": [], "pu_received": true}'`;
  write(byId("by-hand"), `curl ${url}/v1/links/${name}/slots -H 'content-type: application/json' -d ${body}`);
  write(byId("simulated"), `chaindec-sim run --url ${url} --max-pu-loss 0.3 --pace 250`);
}

async function setSilence(name, wanted) {
  if (!wanted && !confirm(`Let ${name} transmit again?`)) return;
  byId("refusal").hidden = true;
  try {
    await getJson(`v1/links/${name}/silence`, wanted ? "PUT" : "DELETE");
  } catch (error) {
    write(byId("refusal"), `${name}: ${error.message}`);
    byId("refusal").hidden = false;
  }
}

async function refresh() {
  const name = offerLinks(await getJson("live/links"));
  const link = name ? await getJson(`live/links/${name}`) : null;
  document.querySelector("main").hidden = byId("slots").hidden = byId("silence").hidden = !link;
  if (!link) return show("No links", "neutral", "PUT /v1/links/NAME creates one.");

  show(link.state, link.mood, link.advice);
  write(byId("silence"), link.silenced ? "Lift the silence" : "Silence");
  byId("silence").onclick = () => setSilence(name, !link.silenced);
  write(byId("slots"), `${counted(link.total_slots)} slot${link.total_slots === 1 ? "" : "s"}`);
  list("settings", link.settings, (value) => [value].flat().map(rounded).join(", "));
  list("faults", link.faults, counted);
  byId("welcome").hidden = !link.is_new;
  welcome(name);
  byId("strip").hidden = !link.strip.length;
  drawStrip(link.strip, link.settings.lanes);
  for (const card of document.querySelectorAll(".plot")) card.hidden = link.is_new || link.slots.length < 2;
  drawPlots(link);
}

byId("link").onchange = (event) => (location.hash = event.target.value);

for (;;) {
  try {
    await refresh();
  } catch (error) {
    show("Connection lost", "bad", `Is the controller running? Trying again. (${error.message})`);
  }
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
