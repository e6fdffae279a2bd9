/** A sink that asks the test at `control` for leave before each send and after it, so that a crash can be placed. */
export function stepped(sink, control) {
  const ask = async (step) => (await fetch(`${control}/${step}`)).text();
  return {
    ...sink,
    async send(messages, signal) {
      await ask("before");
      await sink.send(messages, signal);
      await ask("after");
    },
  };
}
