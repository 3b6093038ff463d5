// The two queues, of missing facts and of suspect ones, with their filters.

import { address, go } from "./address.js";
import { learnAnswers } from "./answers.js";
import { job } from "./api.js";
import { desk } from "./desk.js";
import { fill, h, number, percent } from "./dom.js";
import { field, picker } from "./picker.js";
import { Queue } from "./queue.js";
import { load, note } from "./status.js";

const FIRST_FACTS = 100; // A queue starts short, since a longer one takes longer to find.
const GROWTH = 3;

const KINDS = {
  missing: {
    title: "Missing facts",
    route: "missing",
    question: "Not in the graph. Is it true?",
    bound: ["At least", [0.1, 0.25, 0.5, 0.75, 0.9]],
    passes: (probability, bound) => probability >= bound,
  },
  suspect: {
    title: "Suspect facts",
    route: "audit",
    question: "In the graph. Accept it if it is right, reject it if it is wrong.",
    bound: ["At most", [0.01, 0.05, 0.1, 0.25, 0.5]],
    passes: (probability, bound) => probability <= bound,
  },
};

function filters(kind, parameters, run) {
  const change = (changed) => go("review", { ...parameters, ...changed });
  const relation = picker({
    kind: "relation",
    title: "Relation",
    placeholder: `All ${number(run.relations.length)} relations`,
    label: parameters.relation,
    onpick: (label) => change({ relation: label }),
  });
  const [words, usual] = kind.bound;
  const bound = Number(parameters.probability) || 0;
  const bounds = [...new Set([0, ...usual, bound])].sort((a, b) => a - b);
  const probability = h(
    "select",
    { "aria-label": "Probability", onchange: (event) => change({ probability: event.target.value }) },
    bounds.map((each) =>
      h(
        "option",
        { value: each || "", selected: each === bound },
        each ? `${words} ${percent(each)}` : "Any",
      ),
    ),
  );
  const tab = ([name, each]) =>
    h(
      "a",
      {
        href: address("review", { queue: name, relation: parameters.relation }),
        "aria-current": each === kind && "page",
      },
      each.title,
    );
  return h(
    "div.controls",
    {},
    h("nav.tabs", { "aria-label": "Queues" }, Object.entries(KINDS).map(tab)),
    field(
      [
        "Relation ",
        parameters.relation &&
          h("a", { href: address("review", { ...parameters, relation: "" }) }, "show all"),
      ],
      relation.element,
    ),
    run.probabilities && field("Probability", probability),
  );
}

function auditOffer(onclick) {
  return h(
    "section.card.centred",
    {},
    h("h2", {}, "Which stated facts are wrong?"),
    h(
      "p",
      {},
      "An audit judges each fact with a model that never saw it. The first audit of a run trains those models, which takes minutes or more. You can use the other views meanwhile.",
    ),
    h("button.primary", { type: "button", onclick }, "Start the audit"),
  );
}

function queueOf(kind, { relation, probability }, run, signal) {
  const [queue, bound] = [new Queue(), (run.probabilities && Number(probability)) || 0];
  let [top, more, notes] = [0, true, []];

  /** Asks for longer lists until one has an undecided fact. */
  async function grow(report) {
    while (more && !queue.current) {
      const longer = Math.min(top * GROWTH || FIRST_FACTS, run.most_answers);
      const reply = await job(kind.route, { relation, top: longer }, signal, report);
      const passing = reply.answers.filter((each) => !bound || kind.passes(each.probability ?? 0, bound));
      learnAnswers(passing);
      queue.extend(passing);
      [top, notes] = [longer, reply.notes ?? []];
      more =
        top < run.most_answers && reply.answers.length === top && passing.at(-1) === reply.answers.at(-1);
    }
  }

  function finished() {
    const advice =
      queue.size >= run.most_answers
        ? `A queue holds ${number(run.most_answers)} facts. Choose a relation, or extend the run with your decisions.`
        : "Other filters may find more.";
    return h(
      "div.centred",
      {},
      h("h2", {}, queue.size ? "All decided" : "Nothing to review"),
      h("p", {}, advice),
      h("a", { href: address("decisions") }, "See your decisions"),
    );
  }

  function atEnd(redraw) {
    if (!more) return finished();
    return load(h("div"), "Looking for more", async (report) => {
      await grow(report);
      redraw();
      return finished();
    });
  }

  return load(h("div"), `Looking for ${kind.title.toLowerCase()}`, async (report) => {
    await grow(report);
    return [notes.map((each) => note(each)), desk(queue, kind.question, atEnd, signal)];
  });
}

export async function reviewView(parameters, run, signal) {
  const kind = parameters.queue === "suspect" ? KINDS.suspect : KINDS.missing;
  const body = h("div");
  const start = () => fill(body, queueOf(kind, parameters, run, signal));
  if (kind === KINDS.suspect && !run.audited) fill(body, auditOffer(start));
  else start();
  return { title: kind.title, content: [filters(kind, parameters, run), body] };
}
