// Opens the run, and shows the view that the address names.

import { current, go } from "./address.js";
import { get, hasToken, setToken } from "./api.js";
import { refresh } from "./decisions.js";
import { fill, h, isTyping } from "./dom.js";
import { learnMatches, learnPrefixes, learnUndirected } from "./labels.js";
import { picker } from "./picker.js";
import { failure, progress } from "./status.js";
import { askView } from "./view-ask.js";
import { decisionsView } from "./view-decisions.js";
import { entityView } from "./view-entity.js";
import { homeView } from "./view-home.js";
import { reviewView } from "./view-review.js";

const VIEWS = new Map(
  Object.entries({ entity: entityView, ask: askView, review: reviewView, decisions: decisionsView }),
);

const main = document.querySelector("main");
let leaving = new AbortController();

function tokenForm(error) {
  const input = h("input", {
    type: "password",
    autocomplete: "current-password",
    required: true,
    pattern: "[!-~]+",
    "aria-label": "Token",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    setToken(input.value);
    show();
  };
  return h(
    "form.card.centred",
    { onsubmit },
    h("h2", {}, "This server needs its token"),
    hasToken() && failure(error),
    h("div.line", {}, input, h("button.primary", {}, "Open")),
  );
}

function markTab(view) {
  const tab = VIEWS.has(view) && view !== "entity" ? `#/${view}` : "#/";
  for (const link of document.querySelectorAll("header nav a")) {
    link.setAttribute("aria-current", link.hash === tab ? "page" : "false");
  }
}

async function show() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const { view, parameters } = current();
  markTab(view);
  fill(main, progress("Loading"));
  try {
    const run = await get("run", {}, signal);
    learnPrefixes(run.prefixes);
    learnUndirected(run.undirected);
    await refresh(signal);
    learnMatches(run.relations);
    const { title, content } = await (VIEWS.get(view) ?? homeView)(parameters, run, signal);
    if (signal.aborted) return;
    document.title = `${title} · ${run.name} · injex`;
    fill(main, content);
  } catch (error) {
    if (!signal.aborted) fill(main, error.status === 401 ? tokenForm(error) : failure(error));
  }
}

const search = picker({
  kind: "entity",
  title: "Search entities",
  placeholder: "Search entities",
  onpick(entity) {
    if (!entity) return;
    search.set("");
    search.input.blur();
    go("entity", { entity });
  },
});
fill(document.getElementById("search"), search.element, h("kbd", { "aria-hidden": "true" }, "/"));

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || isTyping(event)) return;
  event.preventDefault();
  search.input.focus();
});
addEventListener("hashchange", show);
show();
