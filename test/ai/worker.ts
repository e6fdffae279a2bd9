import { convertToModelMessages, isStepCount, streamText, tool, toUIMessageStream } from "ai";
import { MockLanguageModelV4 } from "ai/test";
import { answerChat } from "tidelog/ai";
import { z } from "zod";
import { createWorker, topic } from "../../worker/entry.ts";

export { TidelogDirectory, TidelogRelay, TidelogTopic } from "../../worker/entry.ts";

const inputSchema = z.object({ port: z.string() });
const tools = {
  tide: tool({ inputSchema, execute: async () => "high" }),
  locate: tool({ inputSchema }),
  sail: tool({ inputSchema, needsApproval: true, execute: async () => "sailed" }),
};
const finish = (unified) => ({
  type: "finish",
  finishReason: { unified },
  usage: { inputTokens: {}, outputTokens: {} },
});

/**
 * A question that names a tool has it called. Otherwise it says how many messages it got and the last of them, and ends
 * once the topic has a `go` for each `asked` that it has published there.
 */
async function* reply(room, attempt, { prompt, abortSignal }) {
  const [{ text, output }] = prompt.at(-1).content.slice(-1);
  if (text in tools) {
    yield { type: "tool-call", toolCallId: `call-${prompt.length}`, toolName: text, input: '{"port":"Hull"}' };
    return yield finish("tool-calls");
  }
  await room.publish("asked");
  yield { type: "text-start", id: "t" };
  for (const delta of `Try ${attempt}, ${prompt.length}: ${text ?? output.value}`)
    yield { type: "text-delta", id: "t", delta };
  const count = async (types) => (await Array.fromAsync(room.read({ types }))).length;
  while ((await count("go")) < (await count("asked"))) {
    if (abortSignal.aborted) return;
    await new Promise((wake) => setTimeout(wake, 50));
  }
  yield { type: "text-delta", id: "t", delta: "." };
  yield { type: "text-end", id: "t" };
  yield finish("stop");
}

export default createWorker({
  consumers: [
    {
      topic: "chats/*",
      group: "assistant",
      types: "chat.requested",
      retry: { delay: "500ms", backoff: "fixed" },
      async handler(event, { env, topic: name, attempt, signal }) {
        const room = topic(env, name);
        const model = new MockLanguageModelV4({
          doStream: async (call) => ({ stream: ReadableStream.from(reply(room, attempt, call)) }),
        });
        async function generate({ messages, body, signal: abortSignal }) {
          if (body?.fails && attempt === 1) throw new Error("The model is down");
          const prompt = await convertToModelMessages(messages, { ignoreIncompleteToolCalls: true });
          const { stream } = streamText({ model, tools, messages: prompt, abortSignal, stopWhen: isStepCount(3) });
          return toUIMessageStream({ stream });
        }
        const { status } = await answerChat(room, event, generate, { signal });
        await room.publish(status);
      },
    },
  ],
});
