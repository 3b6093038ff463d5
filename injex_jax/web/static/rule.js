// A rule's text, as in `nationality(X,Y) <= born_in(X,A), city_of(A,Y)`, as a sentence.

import { h } from "./dom.js";
import { relationName, text } from "./labels.js";

const WORD = String.raw`"(?:[^"\\]|\\.)*"|[^\s(),"]+`;
const SIDE = String.raw`(${WORD})(?:\((${WORD})(?:,(${WORD}))?\))?`;
const PART = new RegExp(String.raw`${SIDE}(?: ([<>!]?=|[<>]) ${SIDE})?`, "gsu");
const HEAD = new RegExp(String.raw`^${SIDE} <= `, "su");
const ESCAPE = /\\(?:u([0-9a-f]{4})|U([0-9a-f]{8})|(.))/gs;

function unquoted(word) {
  if (!word.startsWith('"')) return word;
  return word
    .slice(1, -1)
    .replace(ESCAPE, (_, u, U, plain) => plain ?? String.fromCodePoint(parseInt(u ?? U, 16)));
}

const term = (word) => (/^[A-Z]$/.test(word) ? h("var", {}, word) : h("b", {}, text(unquoted(word))));

function atom(name, first, second) {
  const words = second
    ? [term(first), " ", relationName(unquoted(name)), " ", term(second)]
    : [term(first), " is of type ", h("b", {}, text(unquoted(name)))];
  return h("span.atom", {}, words);
}

/** One side of a comparison: an attribute of a term, or a variable or a value. */
const side = (name, of) => (of ? [text(unquoted(name)), " of ", term(of)] : term(name));

function part([, name, first, second, operator, other, otherFirst]) {
  if (!operator) return atom(name, first, second);
  return h("span.atom", {}, side(name, first), ` ${operator} `, side(other, otherFirst));
}

export function sentence(rule) {
  const [start, name, first, second] = rule.match(HEAD);
  const body = [...rule.slice(start.length).matchAll(PART)].map(part);
  const joined = body.map((each, index) => [index > 0 && " and ", each]);
  const words = first ? ["If ", joined, " then ", atom(name, first, second)] : ["Never: ", joined];
  return h("p.rule", { title: rule }, words);
}
