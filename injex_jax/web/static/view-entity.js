// One entity: its facts, its likeliest missing ones, and its look-alikes.

import { address } from "./address.js";
import { answerList, meter } from "./answers.js";
import { get, job, post } from "./api.js";
import { changes, decide, decisionOf } from "./decisions.js";
import { counted, fill, h, number } from "./dom.js";
import { entityLink, learnMatches, learnNames, relationName, shown, text } from "./labels.js";
import { load, note, toast } from "./status.js";

const SHOWN = { facts: 12, moreFacts: 200, missing: 8, similar: 8 };

function factGroup(entity, { relation, side, count, entities }, signal) {
  const [list, listed] = [h("ul.chips"), [...entities]];

  async function more(event) {
    event.target.disabled = true;
    try {
      const reply = await get(
        "entity",
        { entity, relation, top: SHOWN.moreFacts, offset: listed.length },
        signal,
      );
      learnNames(reply.names);
      listed.push(...reply.groups.find((group) => group.side === side).entities);
    } catch (error) {
      if (!signal.aborted) toast(error.message);
    }
    show();
  }

  /** A stated fact, which can be rejected. */
  function chip(label) {
    const [head, tail] = side === "tail" ? [entity, label] : [label, entity];
    const fact = { head, relation, tail };
    const rejected = decisionOf(fact) === "rejected";
    const title = rejected ? "Take the rejection back" : "Reject this fact";
    const onclick = () => decide(fact, rejected ? null : "rejected");
    const strike = h("button.strike", { type: "button", title, "aria-label": title, onclick }, rejected ? "↺" : "×");
    return h(rejected ? "li.struck" : "li", {}, entityLink(label), strike);
  }

  function show() {
    const rest = count - listed.length;
    const button = h("button.small.quiet", { type: "button", onclick: more }, `${number(rest)} more`);
    fill(
      list,
      listed.map(chip),
      rest > 0 && h("li.bare", {}, button),
    );
  }

  changes.addEventListener("change", show, { signal });
  show();
  const [self, name] = [h("span.self", {}, text(entity)), relationName(relation, { whole: true })];
  const question = address("ask", { relation, [side === "tail" ? "head" : "tail"]: entity });
  return h(
    "li.group",
    {},
    h(
      "div.line",
      {},
      h("span", {}, side === "tail" ? [self, " ", name, " …"] : ["… ", name, " ", self]),
      h("a", { href: question }, "Ask"),
    ),
    list,
  );
}

async function lookAlikes(entity, signal) {
  const { similar } = await post("similar", { entity, top: SHOWN.similar }, signal);
  learnMatches(similar.map(({ entity, name }) => ({ label: entity, name })));
  const row = ({ entity, score }) =>
    h("li.line", {}, entityLink(entity), meter(score, score?.toFixed(2), "Cosine of the vectors"));
  return h("ol.rows", {}, similar.map(row));
}

function details({ aliases, description, attributes }) {
  const rows = [...(aliases.length ? [["also called", aliases]] : []), ...Object.entries(attributes)];
  if (!description && !rows.length) return null;
  const row = ([name, value]) => [h("dt", {}, h("bdi", {}, name)), h("dd", {}, h("bdi", {}, [value].flat().join(", ")))];
  return h(
    "section.card",
    { id: "about" },
    h("h2", {}, "About"),
    description && h("p", { dir: "auto" }, description),
    rows.length > 0 && h("dl.attributes", {}, rows.map(row)),
  );
}

export async function entityView({ entity = "" }, _, signal) {
  const found = await get("entity", { entity, top: SHOWN.facts }, signal);
  const { label, types, facts, groups } = found;
  learnMatches([found]);
  learnNames(found.names);
  const outgoingFirst = ["tail", "head"].flatMap((side) => groups.filter((group) => group.side === side));
  const missing = load(h("div"), "Looking for missing facts", async (report) =>
    answerList(await job("missing", { entity: label, top: SHOWN.missing }, signal, report), signal),
  );
  const about = [
    shown(label) !== label && [h("bdi", {}, label), " · "],
    counted(facts, "fact"),
    types.map((type) => [" ", h("bdi.tag", {}, type)]),
  ];
  const stated = outgoingFirst.map((group) => factGroup(label, group, signal));
  const content = [
    h("div.title", {}, h("div", {}, h("h1", {}, text(label, { whole: true })), h("p", {}, about))),
    h(
      "div.columns",
      {},
      h(
        "div.stack",
        {},
        h("section.card", { id: "missing" }, h("h2", {}, "Likeliest missing facts"), missing),
        h(
          "section.card",
          { id: "similar" },
          h("h2", {}, "Look-alikes"),
          load(h("div"), "Comparing", () => lookAlikes(label, signal)),
        ),
      ),
      h(
        "div.stack",
        {},
        details(found),
        h(
          "section.card",
          { id: "facts" },
          h("h2", {}, "Facts"),
          facts ? h("ul.rows", {}, stated) : note("None."),
        ),
      ),
    ),
  ];
  return { title: shown(label), content };
}
