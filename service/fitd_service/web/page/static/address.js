// What is shown is all in the address, so that a link or a reload shows the same. The token never is.

/** A list gives a name several times; empty values are left out. */
export function query(values) {
  const pairs = Object.entries(values).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  return `?${new URLSearchParams(pairs.filter(([, value]) => value || value === 0))}`;
}

/** These names of the address; `label` is a list. */
export function given(...names) {
  const found = new URLSearchParams(location.search);
  return Object.fromEntries(names.map((name) => [name, name === "label" ? found.getAll(name) : found.get(name)]));
}

export function go(address) {
  history.pushState(null, "", address === "?" ? location.pathname : address);
  dispatchEvent(new PopStateEvent("popstate"));
}
