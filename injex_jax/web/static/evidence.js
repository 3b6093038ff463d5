// The rules behind an answer, each with its diagram, and the text that speaks for it.

import { diagram, stated } from "./diagram.js";
import { counted, h, number, percent } from "./dom.js";
import { sentence } from "./rule.js";
import { note } from "./status.js";

const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

function figure(fact, { rule, confidence, facts, support, body_count, kind }, derived) {
  if (kind === "pair") return h("figure", {}, h("p.rule", {}, capitalised(rule)), stated(facts));
  const counts = support == null ? "" : ` · holds in ${number(support)} of ${counted(body_count, "case")}`;
  const verdict = kind === "conflict" ? "This constraint is broken" : `Confidence ${percent(confidence)}`;
  return h(
    "figure",
    {},
    kind === "conflict" ? stated(facts) : kind !== "text" && diagram(fact, facts, derived),
    h(
      "figcaption",
      {},
      kind === "text" ? h("p.rule", {}, capitalised(rule)) : sentence(rule),
      h("small", {}, verdict + counts),
    ),
  );
}

/** The last step, and on request the steps that lead to it, which may be hundreds. */
function derivation(evidence) {
  const [earlier, last] = [evidence.steps.slice(0, -1), evidence.steps.at(-1)];
  const facts = new Set(earlier.map((step) => JSON.stringify(step.fact)));
  const derived = (fact) => facts.has(JSON.stringify(fact));
  const more = h(
    "details.steps",
    {},
    h("summary", {}, `Dotted facts are derived, in ${counted(earlier.length, "step")}`),
  );
  const draw = () => more.append(...earlier.map((step) => figure(step.fact, step, derived)));
  more.addEventListener("toggle", draw, { once: true });
  return [figure(last.fact, { ...evidence, facts: last.facts }, derived), more];
}

export function evidenceFor({ head, relation, tail, evidence }) {
  if (!evidence.length) return note("No rule supports this fact.");
  const drawn = evidence.map((each) =>
    each.steps ? derivation(each) : figure([head, relation, tail], each),
  );
  return h("div.evidence", {}, drawn);
}
