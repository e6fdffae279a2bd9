/** Pulls until a group has nothing more to give now, and returns every answer. `use` hears each one's deliveries. */
export async function pullAll(group, use = (_deliveries) => {}) {
  const answers = [];
  for (;;) {
    const answer = await group.ok("POST", "/pull", { max: 1000 });
    answers.push(answer);
    if (answer.deliveries.length > 0) await use(answer.deliveries);
    else if (!answer.gap && answer.retryAfter !== 0) return answers;
  }
}

/** Acks all that a group has to give now. It returns the events' data in the order given, and any gaps. */
export async function drain(group) {
  const answers = await pullAll(group, group.settle);
  return {
    handled: answers.flatMap(({ deliveries }) => deliveries.map(({ event }) => event.data)),
    gaps: answers.flatMap(({ gap }) => gap ?? []),
  };
}
