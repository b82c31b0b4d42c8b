/**
 * For a value that the type checker cannot see is always there.
 * @template T @param {T} value
 */
export function must(value) {
  if (value == null) throw new TypeError("A value that the page needs is missing.");
  return value;
}
