// A field that searches the labels as one types.

import { get } from "./api.js";
import { counted, fill, h } from "./dom.js";
import { learnMatches, short, shown, text } from "./labels.js";

const PAUSE_MS = 80; // Between keys, before the server is asked.
const OFFERED = 30;
let pickers = 0;

/** `value()` is the label that was picked, or else what was typed, which the server looks up. */
export function picker({ kind, title, placeholder, label = "", onpick = () => {} }) {
  const id = `options-${++pickers}`;
  const list = h("ul.options", { id, role: "listbox", hidden: true, tabindex: -1 });
  const input = h("input", {
    role: "combobox",
    placeholder,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    "aria-label": title,
    "aria-controls": id,
    "aria-expanded": "false",
    "aria-autocomplete": "list",
  });
  let [picked, matches, active, offeredFor, timer] = ["", [], -1, null, 0];

  function set(label) {
    picked = label;
    input.value = label && shown(label);
    input.title = label;
  }

  function open(wanted) {
    list.hidden = !wanted;
    input.setAttribute("aria-expanded", wanted);
    if (!wanted) clearTimeout(timer);
  }

  function pick(label) {
    set(label);
    open(false);
    onpick(label);
  }

  function activate(index) {
    active = index;
    matches.forEach((_, place) => list.children[place].setAttribute("aria-selected", place === index));
    input.setAttribute("aria-activedescendant", index < 0 ? "" : `${id}-${index}`);
    list.children[index]?.scrollIntoView({ block: "nearest" });
  }

  function option({ label, name, types, facts }, index) {
    const about = [name && h("bdi", {}, short(label)), ...types, counted(facts, "fact")].filter(Boolean);
    return h(
      "li",
      { id: `${id}-${index}`, role: "option", onclick: () => pick(label) },
      text(label, { whole: true }),
      h(
        "small",
        {},
        about.map((part, place) => [place > 0 && " · ", part]),
      ),
    );
  }

  /** Whether the offer still stands: the field may have changed while the server was asked. */
  async function offer() {
    const typed = input.value;
    const reply = await get("search", { q: picked ? "" : typed, kind, top: OFFERED }).catch((error) => ({
      error,
    }));
    if (typed !== input.value || document.activeElement !== input) return false;
    [matches, offeredFor] = [reply.matches ?? [], typed];
    learnMatches(matches);
    fill(
      list,
      matches.length ? matches.map(option) : h("li.none", {}, reply.error?.message ?? `No ${kind} matches`),
    );
    open(true);
    activate(typed.trim() && !picked && matches.length ? 0 : -1);
    return true;
  }

  async function enter(event) {
    const typed = input.value.trim() && !picked;
    if (typed || (!list.hidden && active >= 0)) {
      event.preventDefault();
      if (offeredFor !== input.value && !(await offer())) return;
      if (matches[active]) pick(matches[active].label);
    } else pick(picked);
  }

  input.addEventListener("input", () => {
    picked = "";
    clearTimeout(timer);
    timer = setTimeout(offer, PAUSE_MS);
  });
  input.addEventListener("click", offer);
  input.addEventListener("focus", () => input.select());
  input.addEventListener("blur", () => open(false));
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing) return;
    if (event.key === "Enter") enter(event);
    else if (event.key === "Escape") list.hidden ? input.blur() : open(false);
    else if (step) {
      event.preventDefault();
      list.hidden ? offer() : activate(Math.max(0, Math.min(matches.length - 1, active + step)));
    }
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // The field keeps the focus.
  set(label);
  return { element: h("div.picker", {}, input, list), input, set, value: () => picked || input.value.trim() };
}

export const field = (title, control) => h("div.field", {}, h("span", {}, title), control);
