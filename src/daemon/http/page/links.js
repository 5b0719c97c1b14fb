// The page's own addresses. They are fragments, so ids never reach a proxy's log by this way.

/** @param {string} id */
export function toCommunity(id) {
  return `#/community?${new URLSearchParams({ id })}`;
}

/** @param {Partial<Query>} query What the form starts with. */
export function toBuilder(query) {
  return `#/new?${new URLSearchParams({ query: JSON.stringify(query) })}`;
}

/** @returns {{name: string, id: string, query: Partial<Query>}} */
export function here() {
  const [name = "", search] = location.hash.slice(2).split("?");
  const params = new URLSearchParams(search);
  const id = params.get("id") ?? "";
  try {
    return { name, id, query: JSON.parse(params.get("query") ?? "{}") ?? {} };
  } catch {
    return { name, id, query: {} };
  }
}
