import { bindActions, forgetFailure } from "./actions.js";
import { saveHistory } from "./csv.js";
import { drawOverview, focusLink } from "./overview.js";
import { drawPlots } from "./plots.js";
import { bindSettings } from "./settings.js";
import { drawStrip } from "./strip.js";
import { counted, decimals, percent, write } from "./text.js";
import { askForToken, getJson, NeedsToken } from "./token.js";

const POLL_MS = 500;
const MS_PER_LINK = 1; // so that an overview of many takes little from the radios
const NAME = /^[A-Za-z0-9][\w.-]{0,63}$/;
const REASONS = {
  policy: "not worth the PU's loss",
  listening: "listening to the PU",
  budget: "the budget was spent",
  resting: "a quiet period",
  not_our_turn: "another link's turn",
  shared_pu: "another link has this PU",
  not_allowed: "the radio did not allow the slot",
  no_data: "nothing to send",
  no_feedback: "the PU was not heard",
  no_grant: "a grant was missed",
  policy_failed: "the policy failed",
  no_policy: "no policy",
  pu_failures: "the limit on failures",
  pu_drops: "the limit on drops",
  pu_floor: "the floor",
  duty: "the duty cycle was used up",
};

const byId = (id) => document.getElementById(id);
const rounded = (value) => (value % 1 ? +value.toPrecision(4) : value);

function show(state, mood, advice) {
  byId("headline").dataset.mood = mood;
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
  const body = `'{"y_p": "nack", "received": [], "pu_received": true, "pu_rate": 2}'`;
  write(byId("by-hand"), `curl ${url}/v1/links/${name}/slots -H 'content-type: application/json' -d ${body}`);
  write(byId("simulated"), `chaindec-sim run --url ${url} --max-pu-loss 0.3 --pace 250`);
}

function showOverview(links) {
  const bad = links.filter(({ mood }) => mood === "bad").length;
  if (!links.length) show("No links", "neutral", "PUT /v1/links/NAME creates one.");
  else if (!bad) show("No faults", "good", `None of the ${counted(links.length)} links needs attention.`);
  else show(`${counted(bad)} of ${counted(links.length)} links need${bad === 1 ? "s" : ""} attention`, "bad", "Open one to see why.");
  drawOverview(links);
}

function showLimits(limits) {
  const formats = { max_pu_failures: counted, max_pu_drops: percent, pu_floor: decimals, max_duty: percent };
  for (const { name, value, forbids, exceeded } of limits) {
    const row = byId(name).closest("tr");
    const note = (exceeded && ", beyond the limit") || (forbids && ", holds the SU back") || "";
    write(row.cells[1], value === null ? "not counted" : formats[name](value) + note);
    row.classList.toggle("bad", exceeded);
  }
}

function showPhones(phones) {
  byId("phones").hidden = !phones.length;
  const body = byId("phones").querySelector("tbody");
  while (body.rows.length > phones.length) body.deleteRow(-1);
  phones.forEach((phone, index) => {
    const row = body.rows[index] ?? body.insertRow();
    const cells = [
      `${phone.pu_id}`,
      counted(phone.tries),
      counted(phone.acks),
      counted(phone.drops),
      counted(phone.longest_failures),
      phone.pu_loss === null ? "not yet known" : `${percent(phone.pu_loss)} ± ${percent(phone.pu_loss_error)}`,
    ];
    cells.forEach((text, column) => write(row.cells[column] ?? row.insertCell(), text));
  });
}

function showLink(link) {
  show(link.state, link.mood, link.advice);
  write(byId("name"), link.name);
  write(byId("turn"), link.settings.turn ? `turn ${link.settings.turn.join(" of ")}` : "");
  bindActions(link);
  bindSettings(link);
  byId("save").onclick = () => saveHistory(link);
  byId("save").hidden = !link.slots.length;
  write(byId("slots"), `${counted(link.total_slots)} slot${link.total_slots === 1 ? "" : "s"}`);
  list("settings", link.settings, (value) => [value].flat().map(rounded).join(", "));
  const idle = Object.entries(link.idle).map(([reason, count]) => [REASONS[reason] ?? reason, count / link.decisions]);
  list("idle", Object.fromEntries(idle), percent);
  showLimits(link.limits);
  list("pu", link.pu, counted);
  showPhones(link.phones);
  list("faults", link.faults, counted);
  byId("welcome").hidden = !link.is_new;
  welcome(link.name);
  byId("strip").hidden = !link.strip.length;
  drawStrip(link);
  for (const card of document.querySelectorAll(".plot")) card.hidden = link.is_new || link.slots.length < 2;
  byId("no-plots").hidden = link.is_new || link.slots.length >= 2;
  drawPlots(link);
}

// What is on show: a link's name, or "" for none. The overview's place is kept for the way back.
let shown = "";
let overviewScroll = 0;

function reveal(link, links) {
  const [before, name] = [shown, link?.name ?? ""];
  if (name !== before && !byId("overview").hidden) overviewScroll = scrollY;
  shown = name;
  document.querySelector("main").hidden = byId("about").hidden = !link;
  byId("all").hidden = !location.hash || Boolean(link?.is_alone);
  byId("overview").hidden = links.length < 2;
  if (name !== before) forgetFailure();
  if (link) showLink(link);
  else if (!location.hash) showOverview(links);
  if (name === before) return;
  scrollTo(0, link ? 0 : overviewScroll);
  if (link) byId("name").focus({ preventScroll: true });
  else focusLink(before);
}

function named(hash) {
  try {
    return decodeURIComponent(hash.slice(1));
  } catch {
    return hash.slice(1);
  }
}

// The link that the address names, and never another. Without a name: the only one, or else all.
async function refresh(hash) {
  const getLink = (name) => (NAME.test(name) ? getJson(`live/links/${name}?span=${byId("span").value}`) : null);
  const links = hash ? [] : await getJson("live/links");
  const link = await getLink(links.length === 1 ? links[0].name : named(hash));
  if (hash !== location.hash) return 0;
  reveal(link, links);
  if (hash && !link) show("No such link", "bad", `No link is named “${named(hash)}”. It may have been deleted.`);
  return links.length;
}

history.scrollRestoration = "manual";
// A new address must not show the last link, even while the controller is away.
addEventListener("hashchange", () => {
  if (shown && named(location.hash) !== shown) document.querySelector("main").hidden = byId("about").hidden = true;
});
// Following a link to an address without an anchor would scroll to the top.
byId("all").onclick = (event) => {
  event.preventDefault();
  history.pushState(null, "", location.pathname);
  dispatchEvent(new HashChangeEvent("hashchange"));
};

for (;;) {
  const hash = location.hash;
  const count = await refresh(hash).catch(async (error) => {
    const needsToken = error instanceof NeedsToken;
    // The token's form is then the one message.
    if (needsToken) show("Connecting…", "neutral", "");
    else show("Connection lost", "bad", `Trying again, since ${error.message}.`);
    byId("headline").hidden = needsToken;
    if (needsToken) await askForToken();
    byId("headline").hidden = false;
    return 0;
  });
  await new Promise((resolve) => {
    onhashchange = byId("span").onchange = resolve;
    setTimeout(resolve, hash === location.hash ? POLL_MS + count * MS_PER_LINK : 0);
  });
}
