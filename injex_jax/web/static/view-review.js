// The queues of missing facts, of suspect ones and of duplicates, with their filters.

import { address, go } from "./address.js";
import { learnAnswers } from "./answers.js";
import { job } from "./api.js";
import { changes, outlook } from "./decisions.js";
import { desk } from "./desk.js";
import { fill, h, number, percent } from "./dom.js";
import { MERGES } from "./labels.js";
import { field, picker } from "./picker.js";
import { Queue } from "./queue.js";
import { load, note } from "./status.js";

const FIRST_FACTS = 100; // A queue starts short, since a longer one takes longer to find.
const GROWTH = 3;

const KINDS = {
  missing: {
    title: "Missing facts",
    // Only an unfiltered queue mixes in facts from further down.
    ask: (relation, top, bound) => [bound ? "missing" : "queue", { relation, top }],
    question: "Not in the graph. Is it true?",
    bound: ["At least", [0.1, 0.25, 0.5, 0.75, 0.9]],
    passes: (probability, bound) => probability >= bound,
  },
  suspect: {
    title: "Suspect facts",
    ask: (relation, top) => ["audit", { relation, top }],
    question: "In the graph. Accept it if it is right, reject it to remove it.",
    bound: ["At most", [0.01, 0.05, 0.1, 0.25, 0.5]],
    passes: (probability, bound) => probability <= bound,
  },
  duplicates: {
    title: "Duplicates",
    ask: (_, top, __, relations) => ["duplicates", { top, relations }],
    question: "Are they one thing? Accept to merge the first into the second.",
  },
};

/** Pairs as triples, which are decided on like facts. */
function asFacts(reply, relations) {
  const relation = relations ? MERGES.relation : MERGES.entity;
  return reply.answers ?? reply.duplicates.map((each) => ({ ...each, head: each.entity, relation, tail: each.other }));
}

function tabs(kind, parameters) {
  const tab = ([name, each]) =>
    h(
      "a",
      {
        href: address("review", { queue: name, relation: parameters.relation }),
        "aria-current": each === kind && "page",
      },
      each.title,
    );
  return h("nav.tabs", { "aria-label": "Queues" }, Object.entries(KINDS).map(tab));
}

function pairFilter(parameters) {
  const onchange = (event) => go("review", { ...parameters, of: event.target.value });
  const option = (value) => h("option", { value, selected: value === parameters.of }, value);
  return field("Pairs of", h("select", { "aria-label": "Pairs of", onchange }, ["entities", "relations"].map(option)));
}

function filters(kind, parameters, run) {
  const change = (changed) => go("review", { ...parameters, ...changed });
  const relation = picker({
    kind: "relation",
    title: "Relation",
    placeholder: run.relations.length > 1 ? `All ${number(run.relations.length)} relations` : "The one relation",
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
  return [
    field(
      [
        "Relation ",
        parameters.relation &&
          h("a", { href: address("review", { ...parameters, relation: "" }) }, "show all"),
      ],
      relation.element,
    ),
    run.probabilities && field("Probability", probability),
  ];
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

function queueOf(kind, { relation, probability, of }, run, signal) {
  const [queue, bound] = [new Queue(), (kind.bound && run.probabilities && Number(probability)) || 0];
  const [record, relations] = [h("div", { id: "record" }), of === "relations"];
  const ask = (length, report) => job(...kind.ask(relation, length, bound, relations), signal, report);
  let [top, more, notes, adjusting] = [0, true, [], Promise.resolve()];

  /** Shows how the suggestions have fared, and the probabilities that follow from that. */
  async function adjust() {
    const fared = (await outlook(signal)).record;
    if (!fared.length && !record.hasChildNodes()) return;
    queue.adjust((await ask(top, () => {})).answers);
    fill(record, fared.length > 0 && note(`Probabilities follow your decisions: ${fared.join("; ")}.`));
    changes.dispatchEvent(new Event("adjusted"));
  }

  /** One after another, so that an older reply never overwrites a newer one. A failure only leaves it stale. */
  const adjustNext = () => (adjusting = adjusting.then(adjust).catch(() => {}));

  /** Asks for longer lists until one has an undecided fact. */
  async function grow(report) {
    while (more && !queue.current) {
      const longer = Math.min(top * GROWTH || FIRST_FACTS, run.most_answers);
      const reply = await ask(longer, report);
      const facts = asFacts(reply, relations);
      const passing = facts.filter((each) => !bound || kind.passes(each.probability ?? 0, bound));
      learnAnswers(passing);
      queue.extend(passing);
      [top, notes] = [longer, reply.notes ?? []];
      more = top < run.most_answers && facts.length === top && passing.at(-1) === facts.at(-1);
    }
  }

  function finished() {
    const advice =
      queue.size >= run.most_answers
        ? `A queue holds ${number(run.most_answers)} facts. Choose a relation, or update the run with your decisions.`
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
    if (kind === KINDS.missing) {
      changes.addEventListener("change", adjustNext, { signal });
      adjustNext();
    }
    return [notes.map((each) => note(each)), record, desk(queue, kind.question, atEnd, signal)];
  });
}

export async function reviewView(parameters, run, signal) {
  const kind = Object.hasOwn(KINDS, parameters.queue) ? KINDS[parameters.queue] : KINDS.missing;
  const body = h("div");
  const start = () => fill(body, queueOf(kind, parameters, run, signal));
  if (kind === KINDS.suspect && !run.audited) fill(body, auditOffer(start));
  else start();
  const controls = kind.bound ? filters(kind, parameters, run) : pairFilter(parameters);
  return { title: kind.title, content: [h("div.controls", {}, tabs(kind, parameters), controls), body] };
}
