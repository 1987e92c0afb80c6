import { throughput } from "./plots.js";

// Saves the points behind the plots. A value that is not known yet is an empty cell.
export function saveHistory(link) {
  const time = link.time.map((seconds) => new Date(1000 * seconds).toISOString());
  const columns = {
    time,
    slots: link.slots,
    nu: link.nu,
    "r_s (bit/s/Hz)": link.r_s,
    "goodput (bit/s/Hz)": throughput(link),
    "pu_loss (share)": link.pu_loss,
    "pu_loss_error (share)": link.pu_loss_error,
    "max_pu_loss (share)": link.budget,
  };
  const lines = [Object.keys(columns), ...time.map((_, at) => Object.values(columns).map((values) => values[at]))];
  const href = URL.createObjectURL(new Blob(lines.map((cells) => `${cells.join()}\n`), { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `${link.name}.csv` }).click();
  URL.revokeObjectURL(href);
}
