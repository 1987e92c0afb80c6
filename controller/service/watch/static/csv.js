import { throughput } from "./plots.js";

// Saves the points behind the plots. A value that is not known yet is an empty cell.
export function saveHistory(link) {
  const { slots, nu, r_s, pu_loss, pu_loss_error } = link;
  const time = link.time.map((seconds) => new Date(1000 * seconds).toISOString());
  const columns = { time, slots, nu, r_s, pu_loss, pu_loss_error, su_throughput: throughput(link) };
  const lines = [Object.keys(columns), ...time.map((_, at) => Object.values(columns).map((values) => values[at]))];
  const href = URL.createObjectURL(new Blob(lines.map((cells) => `${cells.join()}\n`), { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `${link.name}.csv` }).click();
  URL.revokeObjectURL(href);
}
