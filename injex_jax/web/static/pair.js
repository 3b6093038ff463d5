// Two labels that may name one thing, side by side.

import { get } from "./api.js";
import { counted, h } from "./dom.js";
import { entityLink, learnMatches, learnNames, MERGES, relationName, text } from "./labels.js";
import { load } from "./status.js";

const SHOWN = { groups: 8, entities: 4 };

async function profile(entity, signal) {
  const found = await get("entity", { entity, top: SHOWN.entities }, signal);
  learnMatches([found]);
  learnNames(found.names);
  const group = ({ relation, side, count, entities }) => {
    const others = [entities.map((each, index) => [index > 0 && ", ", text(each)]), count > entities.length && ", …"];
    return h("li", {}, side === "tail" ? [relationName(relation), " ", others] : [others, " ", relationName(relation)]);
  };
  const attribute = ([name, value]) => h("li", {}, h("bdi", {}, name), ": ", h("bdi", {}, [value].flat().join(", ")));
  return [
    h("h3", {}, entityLink(entity, { whole: true })),
    h(
      "small",
      {},
      counted(found.facts, "fact"),
      found.types.map((type) => [" ", h("bdi.tag", {}, type)]),
    ),
    found.description && h("p", { dir: "auto" }, found.description),
    h("ul", {}, Object.entries(found.attributes).map(attribute), found.groups.slice(0, SHOWN.groups).map(group)),
  ];
}

export function sideBySide({ head, relation, tail }, signal) {
  const side = (label) => load(h("div"), "Loading", () => profile(label, signal));
  return relation === MERGES.entity && h("div.pair", {}, [head, tail].map(side));
}
