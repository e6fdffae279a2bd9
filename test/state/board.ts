// Definitions that the tests' Worker and their clients share.

import { z } from "zod";

/** It changes the state before it looks at the event, so a refusal always leaves something to undo. */
export const board = {
  name: "board",
  version: 1,
  initial: { cards: new Map(), events: 0 },
  reduce(state, { type, data, time }) {
    state.events++;
    if (type === "added") state.cards.set(data.id, { ...data, at: new Date(time), tags: new Set() });
    if (type === "cleared") state.cards.clear();
    if (type !== "tagged") return state;
    if (!state.cards.has(data.id)) throw new Error(`There is no card ${data.id}`);
    state.cards.get(data.id).tags.add(data.tag);
    return state;
  },
};

export const tally = {
  name: "tally",
  initial: {},
  types: "n",
  reduce: (state, { data }) => ({ sum: (state.sum ?? 0) + data }),
};

/** Keeps all that it is given, until it is told to drop some. */
export const pile = {
  name: "pile",
  initial: [],
  reduce(state, { type, data }) {
    if (type === "dropped") state.length -= data;
    else for (const item of data) state.push(item);
    return state;
  },
};

export const TODOS = {
  todos: z.object({
    id: z.string(),
    title: z.string().max(100),
    done: z.boolean().optional(),
    owner: z.string().optional(),
  }),
};
