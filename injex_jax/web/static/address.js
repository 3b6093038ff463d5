// Each view's address. All that a view shows follows from it, so it can be shared.

import { query } from "./api.js";

export const address = (view, parameters = {}) => `#/${view}${query(parameters)}`;

export function current() {
  const [, view, parameters] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  return { view, parameters: Object.fromEntries(new URLSearchParams(parameters)) };
}

/** Going to the present address shows it afresh. */
export function go(view, parameters) {
  const before = location.hash;
  location.hash = address(view, parameters);
  if (location.hash === before) dispatchEvent(new HashChangeEvent("hashchange"));
}
