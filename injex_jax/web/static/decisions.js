// This tab's copy of the table of decisions. It changes only once the server has the change on disk.

import { get, post } from "./api.js";
import { isUndirected, learnNames } from "./labels.js";
import { toast } from "./status.js";

const decided = new Map();

/** Tells of each "change". */
export const changes = new EventTarget();

/** The same for both directions of an undirected pair. */
export function keyOf({ head, relation, tail }) {
  const ends = isUndirected(relation) ? [head, tail].sort() : [head, tail];
  return JSON.stringify([relation, ...ends]);
}

export const decisionOf = (fact) => decided.get(keyOf(fact))?.decision ?? null;

export const allDecisions = () => [...decided.values()];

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

/** Whether the decision was saved. It replaces only `previous`, never another tab's decision. */
export async function decide(
  { head, relation, tail },
  decision,
  previous = decisionOf({ head, relation, tail }),
) {
  try {
    keep(await post("decisions", { head, relation, tail, decision, previous }));
    return true;
  } catch (error) {
    if (error.status === 409) {
      keep({ head, relation, tail, decision: error.reply.decision });
      toast(`Not saved: meanwhile this fact became ${error.reply.decision ?? "undecided"} elsewhere.`);
    } else toast(`Not saved. ${error.message}`);
    return false;
  }
}
