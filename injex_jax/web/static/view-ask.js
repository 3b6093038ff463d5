// Any query: two parts of a fact to rank the third, or all three to score it.

import { address, go } from "./address.js";
import { answerList } from "./answers.js";
import { post } from "./api.js";
import { h } from "./dom.js";
import { shown } from "./labels.js";
import { field, picker } from "./picker.js";
import { load, note } from "./status.js";

const PARTS = { head: "Head", relation: "Relation", tail: "Tail" };
const [FIRST_ANSWERS, GROWTH] = [10, 5];

export async function askView(parameters, run, signal) {
  const parts = Object.keys(PARTS);
  const given = Object.fromEntries(
    parts.filter((part) => parameters[part]).map((part) => [part, parameters[part]]),
  );
  const known = h("input", { type: "checkbox", checked: Boolean(parameters.known), onchange: () => ask() });
  const pickers = parts.map((part) =>
    picker({
      kind: part === "relation" ? "relation" : "entity",
      title: PARTS[part],
      placeholder: "Search, or leave empty",
      label: given[part],
    }),
  );

  function ask() {
    const typed = Object.fromEntries(parts.map((part, index) => [part, pickers[index].value()]));
    go("ask", { ...typed, known: known.checked ? "yes" : "" });
  }

  async function answers() {
    const top = Number(parameters.top) || FIRST_ANSWERS;
    const reply = await post("predict", { ...given, top, include_known: known.checked }, signal);
    const list = answerList(reply, signal);
    // An address holds labels, whose names come with the answers.
    pickers.forEach((each, index) => each.value() === given[parts[index]] && each.set(each.value()));
    const longer = address("ask", { ...parameters, top: Math.min(top * GROWTH, run.most_answers) });
    return [
      list,
      reply.answers.length === top && top < run.most_answers && h("a.more", { href: longer }, "More answers"),
    ];
  }

  const onsubmit = (event) => {
    event.preventDefault();
    ask();
  };
  const form = h(
    "form.controls.question",
    { onsubmit },
    parts.map((part, index) => field(PARTS[part], pickers[index].element)),
    h("button.primary", {}, "Ask"),
    h("label", {}, known, "Include the facts that the graph holds"),
  );
  if (Object.keys(given).length < 2) {
    return {
      title: "Ask",
      content: [form, note("Fill in two fields to rank the third, or all three to score a fact.")],
    };
  }
  const title = parts.map((part) => (given[part] ? shown(given[part]) : "?")).join(" ");
  return { title, content: [form, load(h("section.card"), "Answering", answers)] };
}
