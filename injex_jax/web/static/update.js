// The button that applies the decisions as a new run, its progress, and the move to that run.

import { go } from "./address.js";
import { get, post } from "./api.js";
import { fill, h } from "./dom.js";
import { clock, failure, progress, toast } from "./status.js";

const POLL_MS = 500;

export function updater(signal) {
  const place = h("div", { id: "update" });
  const offer = (error) =>
    fill(
      place,
      error && failure(error),
      h("button.primary", { type: "button", onclick: () => follow(post("update", {}, signal)) }, "Update the run"),
    );

  async function follow(request, started = true) {
    try {
      let status = await request;
      const bar = progress("Starting");
      const onclick = () => post("update/cancel", {}).catch((error) => toast(error.message));
      if (status.state === "running") fill(place, bar, h("button", { type: "button", onclick }, "Cancel"));
      while (status.state === "running") {
        fill(bar.lastChild, `${status.message} · ${clock(status.seconds)}`);
        await new Promise((resolve) => setTimeout(resolve, POLL_MS));
        [status, started] = [await get("update", {}, signal), true];
      }
      if (status.state !== "done" || !started) return offer(status.state === "failed" && status);
      toast(`Now serving ${status.message}.`);
      go("decisions");
    } catch (error) {
      if (!signal.aborted) offer(error);
    }
  }

  follow(get("update", {}, signal), false);
  return place;
}
