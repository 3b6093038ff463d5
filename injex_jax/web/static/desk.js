// Shows a queue: the fact under review with its evidence, the buttons and keys, and what comes next.

import { answerList, chance, factLine } from "./answers.js";
import { changes, decisionOf } from "./decisions.js";
import { fill, h, isTyping, number } from "./dom.js";
import { evidenceFor } from "./evidence.js";
import { sideBySide } from "./pair.js";

const LISTED = { before: 2, all: 12 }; // Facts in the list, round the current one.

function card(fact, question, signal) {
  const instead = fact.instead?.length > 0 && [
    h("h3", {}, "Likelier instead"),
    answerList({ answers: fact.instead }, signal, { openFirst: false }),
  ];
  const weight = fact.weight != null && ` Its weight is ${fact.weight}.`;
  return [
    h(
      "div.headline",
      {},
      h("div", {}, h("small", {}, question, weight), h("h2", {}, factLine(fact, { whole: true }))),
      chance(fact),
    ),
    fact.why && h("p.standing", { dir: "auto" }, `Why it is here: ${fact.why}.`),
    sideBySide(fact, signal),
    instead,
    h("h3", {}, "Evidence"),
    evidenceFor(fact),
  ];
}

function upcoming(queue, select) {
  const waiting = queue.waiting;
  const first = Math.max(0, waiting.indexOf(queue.current) - LISTED.before);
  const decided = queue.size - waiting.filter((fact) => !decisionOf(fact)).length;
  const row = (fact) =>
    h(
      "button",
      { type: "button", "aria-current": fact === queue.current && "true", onclick: () => select(fact) },
      chance(fact),
      h(
        "span",
        {},
        factLine(fact, { links: false }),
        queue.isSkipped(fact) && [" ", h("span.tag", {}, "skipped")],
      ),
    );
  return [
    h("p.tally", {}, `${number(decided)} of ${number(queue.size)} decided`),
    h("progress", { max: queue.size || 1, value: decided, "aria-label": "Decided" }),
    h(
      "ol",
      {},
      waiting.slice(first, first + LISTED.all).map((fact) => h("li", {}, row(fact))),
    ),
  ];
}

/** `atEnd(redraw)` gives what stands in the card's place once no fact is left. */
export function desk(queue, question, atEnd, signal) {
  const [sheet, standing, list] = [h("article", { "aria-live": "polite" }), h("div"), h("aside.upcoming")];
  let [busy, drawn] = [false, undefined];

  /** A key pressed while a decision is on its way is dropped: its fact has not been seen yet. */
  async function act(action) {
    if (busy) return;
    busy = true;
    await action();
    busy = false;
    draw();
  }

  const actions = {
    a: ["Accept", ".accepted", () => queue.decide("accepted")],
    r: ["Reject", ".rejected", () => queue.decide("rejected")],
    s: ["Skip", "", () => queue.skip()],
    u: ["Undo", "", () => queue.undo()],
  };
  const moves = { j: () => queue.move(1), k: () => queue.move(-1) };
  const buttons = Object.entries(actions).map(([key, [title, look, action]]) =>
    h(
      `button${look}`,
      { type: "button", "aria-keyshortcuts": key, onclick: () => act(action) },
      title,
      h("kbd", { "aria-hidden": "true" }, key.toUpperCase()),
    ),
  );

  function draw() {
    if (busy) return;
    const fact = queue.current;
    const decision = fact && decisionOf(fact);
    if (fact !== drawn) {
      drawn = fact;
      fill(sheet, fact ? card(fact, question, signal) : atEnd(draw));
      if (sheet.isConnected && sheet.getBoundingClientRect().top < 0) sheet.parentNode.scrollIntoView();
    }
    if (fact) sheet.querySelector(".headline .chance").replaceWith(chance(fact)); // Decisions adjust it.
    fill(standing, decision && h(`p.standing.${decision}`, {}, `Already ${decision}. Skip to leave it so.`));
    fill(
      list,
      upcoming(queue, (other) => act(() => (queue.current = other))),
    );
    for (const button of buttons) button.disabled = button === buttons.at(-1) ? !queue.canUndo : !fact;
  }

  function onKey(event) {
    const key = event.key.toLowerCase();
    const action = moves[key] ?? (!event.repeat && actions[key]?.[2]); // A held key decides one fact.
    if (action && !isTyping(event)) act(action);
  }

  document.addEventListener("keydown", onKey, { signal });
  changes.addEventListener("change", draw, { signal });
  changes.addEventListener("adjusted", draw, { signal });
  draw();
  return h("div.desk", {}, h("section.card", {}, h("div.actions", {}, buttons), standing, sheet), list);
}
