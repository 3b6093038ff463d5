// Facts and answers in lists, with their probabilities and the buttons that decide on them.

import { changes, decide, decisionOf } from "./decisions.js";
import { fill, h, percent } from "./dom.js";
import { evidenceFor } from "./evidence.js";
import { entityLink, learnNames, MERGES, relationName, text } from "./labels.js";
import { note } from "./status.js";

export function learnAnswers(answers) {
  for (const answer of answers) {
    learnNames(answer.names);
    learnAnswers(answer.instead ?? []);
  }
}

export function factLine({ head, relation, tail }, { links = true, whole = false } = {}) {
  const linked = links && relation !== MERGES.relation;
  const entity = (label) => (linked ? entityLink(label, { whole }) : h("b", {}, text(label)));
  return h("span.fact", {}, entity(head), " ", relationName(relation, { whole }), " ", entity(tail));
}

export function meter(share, caption, title) {
  const bar = h("i");
  bar.style.width = `${100 * Math.max(share, 0)}%`;
  return h("span.chance", { title }, caption, h("span.bar", {}, bar));
}

export function chance({ probability, score, no_probability }) {
  const scored = score == null ? "–" : score.toFixed(2);
  if (probability == null)
    return h("span.chance", { title: no_probability }, scored, h("small", {}, "score"));
  return meter(probability, percent(probability), `Probability ${probability.toFixed(3)}, score ${scored}`);
}

/** Pressing the button that is down takes the decision back. */
export function verdict(fact, signal) {
  const buttons = Object.entries({ accepted: "Accept", rejected: "Reject" }).map(([decision, title]) => {
    const onclick = () => decide(fact, decisionOf(fact) === decision ? null : decision);
    const button = h(`button.small.${decision}`, { type: "button", onclick });
    const show = () => {
      const down = decisionOf(fact) === decision;
      fill(button, down ? `${title}ed` : title).setAttribute("aria-pressed", down);
    };
    changes.addEventListener("change", show, { signal });
    show();
    return button;
  });
  return h("span.verdict", {}, buttons);
}

function answerRow(answer, signal, open) {
  const why = h("div.why", { hidden: true });
  const toggle = () => {
    why.hidden = !why.hidden;
    button.setAttribute("aria-expanded", !why.hidden);
    fill(why, !why.hidden && evidenceFor(answer));
  };
  const explained = answer.evidence.length > 0;
  const button = h(
    "button.small.quiet",
    { type: "button", onclick: toggle, disabled: !explained, "aria-expanded": "false" },
    explained ? "Evidence" : "No rule",
  );
  if (open && explained) toggle();
  const claim = h(
    "span.claim",
    {},
    factLine(answer),
    answer.known && [" ", h("span.tag", {}, "in the graph")],
    answer.rejected && [" ", h("span.tag", {}, "rejected as false")],
    answer.weight != null && [" ", h("span.tag", {}, `weight ${answer.weight}`)],
  );
  return h("li.answer", {}, chance(answer), claim, h("span.tools", {}, button, verdict(answer, signal)), why);
}

export function answerList({ answers, notes = [] }, signal, { openFirst = true } = {}) {
  learnAnswers(answers);
  if (!answers.length && !notes.length) return note("No answers.");
  const rows = answers.map((answer, index) => answerRow(answer, signal, openFirst && index === 0));
  return [notes.map((each) => note(each)), rows.length > 0 && h("ol.rows", {}, rows)];
}
