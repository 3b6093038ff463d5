// What has been decided, and the download of the accepted facts.

import { address } from "./address.js";
import { factLine, verdict } from "./answers.js";
import { file } from "./api.js";
import { allDecisions, changes } from "./decisions.js";
import { fill, h, number } from "./dom.js";
import { load, note } from "./status.js";

const AT_A_TIME = 100; // Rows added to the page.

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
  const showTally = () => fill(tally, `${count("accepted")} · ${count("rejected")}`);
  const more = h("button.quiet.more", { type: "button", onclick: showMore }, "Older decisions");

  function showMore() {
    list.append(
      ...left.splice(0, AT_A_TIME).map((fact) => h("li.line", {}, factLine(fact), verdict(fact, signal))),
    );
    more.hidden = !left.length;
  }

  const none = !left.length && note("None yet. ", h("a", { href: address("review") }, "Review suggestions"));
  changes.addEventListener("change", showTally, { signal });
  showTally();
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
        none || [note("Press a decision again to take it back."), list, more],
      ),
      h(
        "div.stack",
        {},
        h("section.card", {}, h("h2", {}, "Accepted facts"), download(run.formats)),
        h(
          "section.card",
          {},
          h("h2", {}, "Teach the model"),
          h("p", {}, "Decisions leave this run as it is. To make a new run that knows them:"),
          h("pre", {}, "injex extend --run=RUN --out=RUN2 \\\n  --triples=RUN/decisions.tsv"),
        ),
      ),
    ),
  ];
  return { title: "Decisions", content };
}
