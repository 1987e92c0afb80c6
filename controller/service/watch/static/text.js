export const counted = (value) => (value === null ? "not counted" : value.toLocaleString("en"));
export const decimals = (value) => (value == null ? "–" : value.toFixed(2));
export const percent = (value) => (value == null ? "–" : `${+(100 * value).toPrecision(3)}%`);

// Text that has not changed is left alone, so that it can be selected and copied.
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}
