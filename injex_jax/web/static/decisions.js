// This tab's copy of the table of decisions. It changes only once the server has the change on disk.

import { get, post } from "./api.js";
import { h } from "./dom.js";
import { isMerge, isUndirected, learnNames, shown } from "./labels.js";
import { toast } from "./status.js";

const decided = new Map();

/** Tells of each "change", and when a queue's probabilities have been "adjusted" to one. */
export const changes = new EventTarget();

/** The same for both directions of an undirected pair. */
export function keyOf({ head, relation, tail }) {
  const ends = isUndirected(relation) || isMerge({ relation }) ? [head, tail].sort() : [head, tail];
  return JSON.stringify([relation, ...ends]);
}

export const decisionOf = (fact) => decided.get(keyOf(fact))?.decision ?? null;

export const allDecisions = () => [...decided.values()];

/** Gives how the decided suggestions have fared, and what an update would do with each decision. */
export async function outlook(signal) {
  const { decisions, effects, record } = await get("decisions", {}, signal);
  return { record, effects: new Map(decisions.map((each, index) => [keyOf(each), effects[index]])) };
}

export async function refresh(signal) {
  const { decisions, names } = await get("decisions", {}, signal);
  learnNames(names);
  decided.clear();
  for (const each of decisions) decided.set(keyOf(each), each);
}

function keep(row) {
  decided.delete(keyOf(row));
  if (row.decision) decided.set(keyOf(row), row);
  changes.dispatchEvent(new Event("change"));
}

function offerMirror(mirror) {
  const onclick = async () => (await decide(mirror, "rejected")) && toast("Both are rejected.");
  const words = [mirror.head, mirror.relation, mirror.tail].map((label) => [h("bdi", {}, shown(label)), " "]);
  toast(["The graph also states ", words, h("button.small", { type: "button", onclick }, "Reject it too")]);
}

/** Whether the decision was saved. It replaces only `previous`, never another tab's decision. */
export async function decide(
  { head, relation, tail },
  decision,
  previous = decisionOf({ head, relation, tail }),
) {
  try {
    const { mirror, ...row } = await post("decisions", { head, relation, tail, decision, previous });
    keep(row);
    if (mirror) offerMirror(mirror);
    return true;
  } catch (error) {
    if (error.status === 409) {
      keep({ head, relation, tail, decision: error.reply.decision });
      toast(`Not saved: meanwhile this fact became ${error.reply.decision ?? "undecided"} elsewhere.`);
    } else toast(`Not saved. ${error.message}`);
    return false;
  }
}
