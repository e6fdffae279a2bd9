import { useChat } from "@ai-sdk/react";
import { lastAssistantMessageIsCompleteWithApprovalResponses, lastAssistantMessageIsCompleteWithToolCalls } from "ai";
import { createElement, StrictMode, useEffect } from "react";
import { createRoot } from "react-dom/client";
import { chatTransport } from "../../src/ai/index.ts";
import { connect } from "../../src/index.ts";

const show = (part) =>
  part.type === "step-start" ? [] : (part.text ?? `[${part.input?.port} ${part.output ?? part.state}]`);

function Chat({ transport, follows }) {
  const chat = useChat({
    transport,
    resume: !follows,
    onToolCall({ toolCall: { toolName: tool, toolCallId } }) {
      if (tool !== "locate") return;
      toolRuns++;
      chat.addToolOutput({ tool, toolCallId, output: "north" });
    },
    onError: (error) => reported.push(error.code),
    sendAutomaticallyWhen: (state) =>
      lastAssistantMessageIsCompleteWithToolCalls(state) || lastAssistantMessageIsCompleteWithApprovalResponses(state),
  });
  const { setMessages, resumeStream, messages, status } = chat;
  useEffect(
    () => (follows ? transport.follow({ setMessages, resumeStream }) : undefined),
    [transport, follows, setMessages, resumeStream],
  );
  globalThis.chat = chat;
  const lines = messages.map(({ id, parts }) => createElement("li", { key: id }, parts.flatMap(show).join(" ")));
  return createElement("ul", null, lines, createElement("li", null, status));
}

/** Sets the globals `chat`, `client`, `toolRuns`, `reported`, and `mount` and `unmount` for the component. */
export function start({ url, name, follows = true, ...options }) {
  const client = connect({ url, ...QUICK });
  const transport = chatTransport(client.topic(name), options);
  const root = createRoot(document.body.appendChild(document.createElement("div")));
  const mount = () => root.render(createElement(StrictMode, null, createElement(Chat, { transport, follows })));
  Object.assign(globalThis, { client, toolRuns: 0, reported: [], mount, unmount: () => root.render(null) });
  mount();
  return until(() => globalThis.chat && true);
}
