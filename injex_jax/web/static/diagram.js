// Draws the facts that a rule rests on as a path, with the fact that follows as a dashed arrow.

import { h } from "./dom.js";
import { entityLink, relationName } from "./labels.js";

/** The facts as steps from `start`, or null if they are no path from there. */
function walk(start, facts) {
  const steps = [];
  let at = start;
  for (const fact of facts) {
    const [head, , tail] = fact;
    if (at !== head && at !== tail) return null;
    const backward = at !== head;
    at = backward ? head : tail;
    steps.push({ fact, backward, to: at });
  }
  return steps;
}

const node = (label) => h("span.node", {}, entityLink(label));

/** A diagram runs across where it fits on one line, and otherwise down the page. */
function fitted(diagram) {
  const ruler = h("div"); // It has no height, so turning the diagram does not resize it.
  new ResizeObserver(() => {
    diagram.classList.add("across");
    diagram.classList.toggle("across", diagram.offsetWidth <= ruler.offsetWidth);
  }).observe(ruler);
  return [ruler, diagram];
}

function path(start, steps, kindOf, bridge = null) {
  const edge = ({ fact, backward }) =>
    h(`span.edge.${kindOf(fact)}.${backward ? "backward" : "forward"}`, {}, relationName(fact[1]));
  const line = h(
    "div.path",
    {},
    node(start),
    steps.map((step) => [edge(step), node(step.to)]),
  );
  return fitted(h("div.diagram", {}, line, bridge));
}

/** `derived` tells the premises that are not stated, but follow from other rules. */
export function diagram(conclusion, premises, derived = () => false) {
  const [head, relation, tail] = conclusion;
  const kindOf = (fact) => (fact === conclusion ? "concluded" : derived(fact) ? "derived" : "stated");
  const closed = [premises, [...premises].reverse()]
    .map((facts) => walk(head, facts))
    .find((steps) => steps?.at(-1)?.to === tail);
  if (closed) return path(head, closed, kindOf, h("div.bridge", {}, relationName(relation)));
  // A rule with a constant: its path leaves from one end of the fact, and does not reach the other.
  for (const start of [tail, head]) {
    const steps = walk(start, [conclusion, ...premises]);
    if (steps) return path(start, steps, kindOf);
  }
  return [conclusion, ...premises].map((fact) => path(fact[0], walk(fact[0], [fact]), kindOf));
}

/** Stated facts, each on its own. */
export const stated = (facts) => facts.map((fact) => path(fact[0], walk(fact[0], [fact]), () => "stated"));
