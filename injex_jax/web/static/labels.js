// How a label reads: by its name, else by its prefixed name, else as it is.

import { address } from "./address.js";
import { h } from "./dom.js";

const BRIEF_LENGTH = 36; // Characters of an IRI or a path that fit on an arrow or in a list.
const UNBROKEN_LENGTH = 20; // Characters that fit on a line wherever a label stands.

/** A decision on a triple with one of these relations is one on a merge. */
export const MERGES = { entity: "injex:same_entity", relation: "injex:same_relation" };

export const isMerge = ({ relation }) => Object.values(MERGES).includes(relation);

const names = new Map(Object.values(MERGES).map((relation) => [relation, "is the same as"]));
let prefixes = [];
let undirected = new Set();

export function learnUndirected(relations) {
  undirected = new Set(relations);
}

export const isUndirected = (relation) => undirected.has(relation);

export function learnPrefixes(known) {
  prefixes = Object.entries(known).sort(([, a], [, b]) => b.length - a.length);
}

export function learnNames(known = {}) {
  for (const [label, name] of Object.entries(known)) names.set(label, name);
}

export function learnMatches(matches) {
  for (const { label, name } of matches) if (name) names.set(label, name);
}

export function short(label) {
  const found = prefixes.find(([, space]) => space && label !== space && label.startsWith(space));
  return found ? `${found[0]}:${label.slice(found[1].length)}` : label;
}

export const shown = (label) => names.get(label) ?? short(label);

/** A long IRI or path by its last parts, which are those that tell it from others. */
function brief(label) {
  const whole = shown(label);
  if (names.has(label) || whole.length <= BRIEF_LENGTH || !/^(\/|\w+:)\S*$/.test(whole)) return whole;
  const parts = whole.split(/(?=[/#].)/);
  let end = parts.pop();
  while (parts.length && (parts.at(-1) + end).length < BRIEF_LENGTH) end = parts.pop() + end;
  return parts.length ? `…${end}` : whole;
}

/** Isolated, so that a right-to-left label cannot reorder its neighbours. A long one breaks at / and _. */
export function text(label, { whole = false } = {}) {
  const words = whole ? shown(label) : brief(label);
  const parts = words.length > UNBROKEN_LENGTH ? words.split(/(?<=[^/…][/_])(?!\/)/) : [words];
  return h(
    "bdi",
    { title: label },
    parts.map((part, index) => [index > 0 && h("wbr"), part]),
  );
}

export function entityLink(label, options) {
  return h("a.entity", { href: address("entity", { entity: label }) }, text(label, options));
}

export const relationName = (label, options) => h("span.relation", {}, text(label, options));
