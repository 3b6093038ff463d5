// The order of a review: which fact is next, what was skipped, and what undo takes back.

import { decide, decisionOf, keyOf } from "./decisions.js";

export class Queue {
  current = null;
  #facts = [];
  #skipped = new Set();
  #done = [];

  /** Adds those of the facts that it lacks. */
  extend(facts) {
    const known = new Set(this.#facts.map(keyOf));
    this.#facts.push(...facts.filter((fact) => !known.has(keyOf(fact))));
    this.current ??= this.waiting[0] ?? null;
  }

  /** Takes over the probabilities of those of the facts that it has. */
  adjust(facts) {
    const now = new Map(facts.map((fact) => [keyOf(fact), fact.probability]));
    for (const fact of this.#facts) fact.probability = now.get(keyOf(fact)) ?? fact.probability;
  }

  get size() {
    return this.#facts.length;
  }

  /** The undecided facts, with the skipped ones last. The current one stays, whoever has decided it. */
  get waiting() {
    const ordered = [...this.#facts.filter((fact) => !this.#skipped.has(fact)), ...this.#skipped];
    return ordered.filter((fact) => fact === this.current || !decisionOf(fact));
  }

  get canUndo() {
    return this.#done.length > 0;
  }

  isSkipped(fact) {
    return this.#skipped.has(fact);
  }

  move(step) {
    const waiting = this.waiting;
    this.current = waiting[waiting.indexOf(this.current) + step] ?? this.current;
  }

  #advance() {
    const waiting = this.waiting;
    const place = waiting.indexOf(this.current);
    const others = [...waiting.slice(place + 1), ...waiting.slice(0, place)];
    this.current = others.find((fact) => !this.#skipped.has(fact)) ?? others[0] ?? null;
  }

  async decide(decision) {
    const fact = this.current;
    const previous = fact && decisionOf(fact);
    if (!fact || !(await decide(fact, decision))) return;
    this.#done.push({ fact, decision, previous });
    if (this.current === fact) this.#advance();
  }

  skip() {
    const fact = this.current;
    if (!fact) return;
    this.#advance();
    this.#skipped.delete(fact);
    this.#skipped.add(fact);
    this.#done.push({ fact });
    this.current ??= this.waiting[0] ?? null;
  }

  async undo() {
    if (!this.canUndo) return;
    const { fact, decision, previous } = this.#done.at(-1);
    if (!decision) this.#skipped.delete(fact);
    // If the server is away, the undo can be tried again. If another tab has changed the fact, that stands.
    else if (!(await decide(fact, previous, decision)) && decisionOf(fact) === decision) return;
    this.#done.pop();
    this.current = fact;
  }
}
