// The four plots against the slot number.
import { decimals, percent, write } from "./text.js";

const THROUGHPUT_SLOTS = 1500; // chains deliver in lumps, so average over many slots
const THROUGHPUT_S = 30; // or over this long, if the radio is slow
const FIRST_SLOTS = 200; // over which a new link's goodput is already shown
const HEIGHT = 160;

const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(name);

function makePlot(id, format, { top, limit } = {}) {
  const card = document.getElementById(id);
  const axis = { stroke: colour("--muted"), grid: { stroke: colour("--grid"), width: 1 }, ticks: { show: false } };
  const series = [{}, { stroke: colour("--line"), width: 2, points: { show: false } }];
  if (limit) series.push({ stroke: colour("--muted"), width: 1.5, dash: [6, 5], paths: uPlot.paths.stepped({ align: 1 }), points: { show: false } });
  const plot = new uPlot(
    {
      width: 300,
      height: HEIGHT,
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
    if (contentRect.width) plot.setSize({ width: contentRect.width, height: HEIGHT });
  }).observe(card);

  return (slots, values, limits) => {
    plot.setData(limit ? [slots, values, limits] : [slots, values]);
    if (!limit) write(card.querySelector("output"), format(values.at(-1)));
  };
}

function describeLoss({ pu_loss, pu_loss_error, mean_budget, settings }) {
  const budget = settings.max_pu_loss;
  if (budget === 1) return "not counted, without a budget";
  const error = pu_loss_error.at(-1);
  const loss = percent(pu_loss.at(-1)) + (error ? ` ± ${percent(+error.toPrecision(1))}` : "");
  const hasChanged = pu_loss.at(-1) != null && Math.abs(mean_budget - budget) > 0.05 * budget;
  return `${loss} (budget ${percent(budget)}${hasChanged ? `; ${percent(mean_budget)} on average over this estimate` : ""})`;
}

const draw = {
  nu: makePlot("nu", decimals, { top: 2.1 }),
  rate: makePlot("r_s", decimals),
  loss: makePlot("loss", percent, { limit: true }),
  throughput: makePlot("throughput", decimals),
};

export function throughput({ slots, bits, time }) {
  const fewest = slots[0] < FIRST_SLOTS ? FIRST_SLOTS : THROUGHPUT_SLOTS;
  let from = 0;
  return slots.map((slot, to) => {
    const isLong = (start, least) => slot - slots[start] >= least || time[to] - time[start] >= THROUGHPUT_S;
    while (from + 1 < to && isLong(from + 1, THROUGHPUT_SLOTS)) from += 1;
    return isLong(from, fewest) ? (bits[to] - bits[from]) / (slot - slots[from]) : null;
  });
}

export function drawPlots(link) {
  draw.nu(link.slots, link.nu);
  draw.rate(link.slots, link.r_s);
  draw.loss(link.slots, link.pu_loss, [...link.budget.slice(0, -1), link.settings.max_pu_loss]);
  const loss = document.querySelector("#loss output");
  write(loss, describeLoss(link));
  loss.classList.toggle("bad", link.state === "Over budget");
  draw.throughput(link.slots, throughput(link));
}
