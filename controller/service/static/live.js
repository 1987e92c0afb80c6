import { getJson } from "./token.js";

const POLL_MS = 500;
const SILENT_AFTER_MS = 3000;
const THROUGHPUT_SLOTS = 1500; // chains deliver in lumps, so average over many slots
const OVERRUN = 1.2; // as in the alert rule

const byId = (id) => document.getElementById(id);
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(name);
const decimals = (value) => value.toFixed(2);
const percent = (value) => `${+(100 * value).toPrecision(3)}%`;

function makePlot(id, format, { top, limit } = {}) {
  const card = byId(id);
  const axis = { stroke: colour("--muted"), grid: { stroke: colour("--grid"), width: 1 }, ticks: { show: false } };
  const series = [{}, { stroke: colour("--line"), width: 2, points: { show: false } }];
  if (limit) series.push({ stroke: colour("--bad"), dash: [6, 5], points: { show: false } });
  const plot = new uPlot(
    {
      width: 300,
      height: 220,
      legend: { show: false },
      cursor: { show: false },
      scales: { x: { time: false }, y: { range: (_, __, max) => [0, top ?? (1.25 * max || 1)] } },
      axes: [
        { ...axis, label: "slot", labelSize: 16, labelFont: "12px system-ui", size: 30, space: 90 },
        { ...axis, values: (_, ticks) => ticks.map(format) },
      ],
      series,
    },
    series.map(() => []),
    card,
  );
  new ResizeObserver(([{ contentRect }]) => {
    if (contentRect.width) plot.setSize({ width: contentRect.width, height: 220 });
  }).observe(card);

  return (slots, values, limitValue) => {
    plot.setData([slots, values, ...(limit ? [slots.map(() => limitValue)] : [])]);
    const latest = values.at(-1);
    const output = card.querySelector("output");
    output.value = (latest == null ? "–" : format(latest)) + (limit ? ` (budget ${format(limitValue)})` : "");
    output.classList.toggle("bad", latest > OVERRUN * limitValue);
  };
}

const draw = {
  nu: makePlot("nu", decimals, { top: 2.1 }),
  rate: makePlot("r_s", decimals),
  loss: makePlot("loss", percent, { limit: true }),
  throughput: makePlot("throughput", decimals),
};

function throughput({ slots, bits }) {
  let from = 0;
  return slots.map((slot, to) => {
    while (slot - slots[from + 1] >= THROUGHPUT_SLOTS) from += 1;
    return to > from ? (bits[to] - bits[from]) / (slot - slots[from]) : null;
  });
}

function show(status, mood, notice = "") {
  Object.assign(byId("status"), { textContent: status, className: mood });
  Object.assign(byId("notice"), { textContent: notice, hidden: !notice });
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

async function refresh() {
  const name = offerLinks(await getJson("live/links"));
  const history = name ? await getJson(`live/links/${name}`) : null;
  document.querySelector("main").hidden = !history?.slots.length;
  if (!history) return show("No links", "", "PUT /v1/links/NAME creates a link.");
  if (!history.slots.length) {
    return show("Waiting for reports", "", `The plots appear once the radio posts to /v1/links/${name}/slots.`);
  }
  draw.nu(history.slots, history.nu);
  draw.rate(history.slots, history.r_s);
  draw.loss(history.slots, history.pu_loss, history.budget);
  draw.throughput(history.slots, throughput(history));
  const slots = history.slots.at(-1).toLocaleString("en");
  if (1000 * history.silent_s > SILENT_AFTER_MS) show(`Radio silent after ${slots} slots`, "bad");
  else show(`Live, ${slots} slots`, "good");
}

byId("link").onchange = (event) => (location.hash = event.target.value);

for (;;) {
  try {
    await refresh();
  } catch (error) {
    show("Connection lost", "bad", `Trying again. (${error.message})`);
  }
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
