import { saveHistory } from "./csv.js";
import { drawOverview } from "./overview.js";
import { drawPlots } from "./plots.js";
import { drawStrip } from "./strip.js";
import { counted, write } from "./text.js";
import { getJson } from "./token.js";

const POLL_MS = 500;
const MS_PER_LINK = 1; // so that an overview of many takes little from the radios

const byId = (id) => document.getElementById(id);
const rounded = (value) => (value % 1 ? +value.toPrecision(4) : value);

function show(state, mood, advice) {
  byId("verdict").dataset.mood = mood;
  write(byId("status"), state);
  write(byId("advice"), advice);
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

function showOverview(links) {
  const bad = links.filter(({ mood }) => mood === "bad").length;
  if (!links.length) show("No links", "neutral", "PUT /v1/links/NAME creates one.");
  else if (!bad) show("No faults", "good", `None of the ${counted(links.length)} links needs attention.`);
  else show(`${counted(bad)} of ${counted(links.length)} links need${bad === 1 ? "s" : ""} attention`, "bad", "Open one to see why.");
  drawOverview(links);
}

function showLink(link) {
  show(link.state, link.mood, link.advice);
  write(byId("name"), link.name);
  write(byId("silence"), link.silenced ? "Lift the silence" : "Silence");
  byId("silence").onclick = () => setSilence(link.name, !link.silenced);
  byId("save").onclick = () => saveHistory(link);
  byId("save").hidden = !link.slots.length;
  write(byId("slots"), `${counted(link.total_slots)} slot${link.total_slots === 1 ? "" : "s"}`);
  list("settings", link.settings, (value) => [value].flat().map(rounded).join(", "));
  list("faults", link.faults, counted);
  byId("welcome").hidden = !link.is_new;
  welcome(link.name);
  byId("strip").hidden = !link.strip.length;
  drawStrip(link.strip, link.settings.lanes);
  for (const card of document.querySelectorAll(".plot")) card.hidden = link.is_new || link.slots.length < 2;
  drawPlots(link);
}

// The link that the address names, or the only one; or else all. Returns how many were read.
async function refresh() {
  const getLink = (name) => name && getJson(`live/links/${encodeURIComponent(name)}`);
  let link = await getLink(location.hash.slice(1));
  const links = link ? [] : await getJson("live/links");
  if (links.length === 1) link = await getLink(links[0].name);
  document.querySelector("main").hidden = byId("about").hidden = !link;
  byId("all").hidden = !link || link.is_alone;
  byId("overview").hidden = links.length < 2;
  if (link) showLink(link);
  else showOverview(links);
  return links.length;
}

for (;;) {
  const hash = location.hash;
  const count = await refresh().catch((error) => {
    show("Connection lost", "bad", `Is the controller running? Trying again. (${error.message})`);
    return 0;
  });
  await new Promise((resolve) => {
    onhashchange = resolve;
    setTimeout(resolve, hash === location.hash ? POLL_MS + count * MS_PER_LINK : 0);
  });
}
