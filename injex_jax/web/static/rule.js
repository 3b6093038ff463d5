// A rule's text, as in `nationality(X,Y) <= born_in(X,A), city_of(A,Y)`, as a sentence.

import { h } from "./dom.js";
import { relationName, text } from "./labels.js";

const WORD = String.raw`"(?:[^"\\]|\\.)*"|[^\s(),"]+`;
const ATOM = new RegExp(String.raw`(${WORD})\((${WORD}),(${WORD})\)`, "gsu");
const ESCAPE = /\\(?:u([0-9a-f]{4})|U([0-9a-f]{8})|(.))/gs;

function unquoted(word) {
  if (!word.startsWith('"')) return word;
  return word
    .slice(1, -1)
    .replace(ESCAPE, (_, u, U, plain) => plain ?? String.fromCodePoint(parseInt(u ?? U, 16)));
}

const term = (word) => (/^[A-Z]$/.test(word) ? h("var", {}, word) : h("b", {}, text(unquoted(word))));

function atom([, relation, first, second]) {
  return h("span.atom", {}, term(first), " ", relationName(unquoted(relation)), " ", term(second));
}

export function sentence(rule) {
  const [head, ...body] = [...rule.matchAll(ATOM)].map(atom);
  return h(
    "p.rule",
    { title: rule },
    "If ",
    body.map((each, index) => [index > 0 && " and ", each]),
    " then ",
    head,
  );
}
