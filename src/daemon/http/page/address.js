// What the address says. All of a view's state is in it, so that it can be passed on and outlasts Back.

/** @returns {[name: string, params: URLSearchParams]} */
function parts() {
  const [name = "", search] = location.hash.slice(2).split("?");
  return [name, new URLSearchParams(search)];
}

/** @returns {{name: string, id: string, on: string, query: Partial<Query> | null}} */
export function here() {
  const [name, params] = parts();
  const [id, day] = [params.get("id") ?? "", params.get("on") ?? ""];
  const on = /^\d{4}-\d\d-\d\d$/.test(day) && Number.isFinite(Date.parse(day)) ? day : "";
  try {
    return { name, id, on, query: JSON.parse(params.get("query") ?? "null") };
  } catch {
    return { name, id, on, query: null };
  }
}

/** @param {string} key */
export function recall(key) {
  return parts()[1].get(key);
}

/**
 * Changes the address, without a new step for Back to undo.
 * @param {Record<string, string | null>} state What is null is taken out.
 */
export function remember(state) {
  const [name, params] = parts();
  for (const [key, value] of Object.entries(state)) {
    if (value === null) params.delete(key);
    else params.set(key, value);
  }
  const address = params.size ? `#/${name}?${params}` : `#/${name}`;
  if (address !== location.hash) history.replaceState(null, "", address);
}
