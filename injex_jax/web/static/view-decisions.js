// What has been decided, the update that applies it, and the download of the accepted facts.

import { address } from "./address.js";
import { factLine, verdict } from "./answers.js";
import { file } from "./api.js";
import { allDecisions, changes, keyOf, outlook } from "./decisions.js";
import { fill, h, number } from "./dom.js";
import { load, note } from "./status.js";
import { updater } from "./update.js";

const AT_A_TIME = 100; // Rows added to the page.

const EFFECTS = {
  adds: "will be added",
  removes: "will be removed",
  confirms: "stays, and leaves the audit",
  "rules out": "will never be suggested",
  merges: "will be merged",
  "keeps apart": "stay apart",
  applied: "applied",
};

function download(formats) {
  const format = h(
    "select",
    { "aria-label": "Format" },
    formats.map((each) => h("option", { value: each, selected: each === "tsv" }, `.${each}`)),
  );
  const [onlyNew, status] = [h("input", { type: "checkbox" }), h("div")];

  async function save() {
    const href = URL.createObjectURL(
      await file("accepted", { format: format.value, only_new: onlyNew.checked }),
    );
    h("a", { href, download: `accepted.${format.value}` }).click();
    URL.revokeObjectURL(href);
  }

  const button = h(
    "button.primary",
    { type: "button", onclick: () => load(status, "Writing", save) },
    "Download",
  );
  return [
    h("div.line", {}, format, button),
    h("label", {}, onlyNew, "Only facts that the graph lacks"),
    status,
  ];
}

export async function decisionsView(_, run, signal) {
  const [tally, list, left] = [h("p"), h("ol.rows"), allDecisions().reverse()];
  const count = (decision) =>
    `${number(allDecisions().filter((each) => each.decision === decision).length)} ${decision}`;
  const [tags, record] = [new Map(), h("div", { id: "record" })];
  let effects = new Map();
  const showEffects = () => tags.forEach((tag, key) => fill(tag, EFFECTS[effects.get(key)] ?? "undecided"));

  async function showTally() {
    fill(tally, `${count("accepted")} · ${count("rejected")}`);
    const now = await outlook(signal).catch(() => null);
    if (!now) return;
    effects = now.effects;
    fill(record, now.record.length > 0 && note(`So far: ${now.record.join("; ")}.`));
    showEffects();
  }

  function row(fact) {
    tags.set(keyOf(fact), h("span.tag"));
    return h("li.line", {}, h("span", {}, factLine(fact), " ", tags.get(keyOf(fact))), verdict(fact, signal));
  }

  const more = h("button.quiet.more", { type: "button", onclick: showMore }, "Older decisions");

  function showMore() {
    list.append(...left.splice(0, AT_A_TIME).map(row));
    showEffects();
    more.hidden = !left.length;
  }

  const none = !left.length && note("None yet. ", h("a", { href: address("review") }, "Review suggestions"));
  changes.addEventListener("change", showTally, { signal });
  await showTally();
  showMore();
  const content = [
    h("div.title", {}, h("div", {}, h("h1", {}, "Decisions"), tally)),
    h(
      "div.columns",
      {},
      h(
        "section.card",
        {},
        h("h2", {}, "Newest first"),
        none || [record, note("Press a decision again to take it back, until an update applies it."), list, more],
      ),
      h(
        "div.stack",
        {},
        h(
          "section.card",
          {},
          h("h2", {}, "Apply the decisions"),
          h("p", {}, "An update makes a new run beside this one, and the page moves to it. This run stays as it is."),
          run.updatable && updater(signal),
          h("p", {}, "To write out the curated graph afterwards:"),
          h("pre", {}, "injex export --run=RUN \\\n  --facts=curated.csv"),
        ),
        h("section.card", {}, h("h2", {}, "Accepted facts"), download(run.formats)),
      ),
    ),
  ];
  return { title: "Decisions", content };
}
