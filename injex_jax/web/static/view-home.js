// The graph at a glance, and ways into it.

import { address } from "./address.js";
import { get } from "./api.js";
import { counted, fill, h, number } from "./dom.js";
import { entityLink, learnMatches, shown, text } from "./labels.js";
import { note } from "./status.js";

const ENTITIES_SHOWN = 24;

function relations(all) {
  const list = h("ol.rows.scrolling");
  const row = ({ label, facts }) =>
    h(
      "li.line",
      {},
      h("a", { href: address("review", { relation: label }) }, text(label, { whole: true })),
      h("small", {}, counted(facts, "fact")),
    );
  const sorted = [...all].sort((a, b) => b.facts - a.facts);
  const show = (typed) => {
    const words = typed.toLowerCase().split(/\s+/);
    const found = sorted.filter(({ label }) =>
      words.every((word) => `${label} ${shown(label)}`.toLowerCase().includes(word)),
    );
    fill(list, found.length ? found.map(row) : h("li", {}, note("No relation matches.")));
  };
  show("");
  const oninput = (event) => show(event.target.value);
  return [
    h("input", {
      type: "search",
      placeholder: "Filter relations",
      "aria-label": "Filter relations",
      oninput,
    }),
    list,
  ];
}

export async function homeView(_, run, signal) {
  const { matches } = await get("search", { top: ENTITIES_SHOWN }, signal);
  learnMatches(matches);
  const sizes = [
    counted(run.facts, "fact"),
    counted(run.entities, "entity", "entities"),
    counted(run.relations.length, "relation"),
  ];
  const entity = ({ label, facts }) =>
    h("li", {}, entityLink(label), h("small", { title: "Facts" }, number(facts)));
  const content = [
    h(
      "div.title",
      {},
      h("div", {}, h("h1", {}, h("bdi", {}, run.name)), h("p", {}, sizes.join(" · "))),
      h("a.button.primary", { href: address("review") }, "Review suggestions"),
    ),
    h(
      "div.columns",
      {},
      h(
        "section.card",
        {},
        h("h2", {}, "Relations"),
        note("Each leads to its missing facts."),
        relations(run.relations),
      ),
      h("section.card", {}, h("h2", {}, "Best-connected entities"), h("ul.chips", {}, matches.map(entity))),
    ),
  ];
  return { title: "Explore", content };
}
