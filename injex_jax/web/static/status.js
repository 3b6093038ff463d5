// Progress, errors and passing messages.

import { fill, h } from "./dom.js";

const TOAST_SECONDS = 10;
let toastTimer;

export function toast(message) {
  const element = fill(document.getElementById("toast"), h("p", {}, message));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(element), 1000 * TOAST_SECONDS);
}

export const failure = (error) => h("p.failure", { role: "alert" }, error.message);

export const note = (...content) => h("p.note", {}, content);

export function progress(message) {
  return h(
    "div.progress",
    { role: "status" },
    h("progress", { "aria-label": "Working" }),
    h("p", {}, message),
  );
}

export const clock = (seconds) =>
  `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

/** Shows progress in `element`, and then what `make(report)` gives, or why it failed. */
export function load(element, message, make) {
  const bar = progress(message);
  const report = ({ message, seconds }) => fill(bar.lastChild, `${message} · ${clock(seconds)}`);
  make(report).then(
    (content) => fill(element, content),
    (error) => error.name === "AbortError" || fill(element, failure(error)),
  );
  return fill(element, bar);
}
