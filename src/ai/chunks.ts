import {
  type DynamicToolUIPart,
  getToolName,
  isToolUIPart,
  type ToolUIPart,
  type UIMessage,
  type UIMessageChunk,
} from "ai";

/** One chunk for two deltas of the same part. A token's chunk is some ten times as long as the token. */
export function joinDeltas(before: UIMessageChunk, chunk: UIMessageChunk): UIMessageChunk | undefined {
  if (before.type === "tool-input-delta" && chunk.type === before.type && chunk.toolCallId === before.toolCallId) {
    return { ...chunk, inputTextDelta: before.inputTextDelta + chunk.inputTextDelta };
  }
  if (!("delta" in before && "delta" in chunk) || chunk.type !== before.type || chunk.id !== before.id)
    return undefined;
  return {
    ...chunk,
    delta: before.delta + chunk.delta,
    providerMetadata: chunk.providerMetadata ?? before.providerMetadata,
  };
}

/** The input goes as a delta, since a `tool-input-available` would have the page run the tool again. */
function* toolChunks(part: ToolUIPart | DynamicToolUIPart): Generator<UIMessageChunk> {
  const { toolCallId, title, toolMetadata, providerExecuted, callProviderMetadata: providerMetadata, approval } = part;
  const call = { toolCallId, toolName: getToolName(part), title, toolMetadata, providerExecuted, providerMetadata };
  yield { type: "tool-input-start", ...call, dynamic: part.type === "dynamic-tool" };
  yield { type: "tool-input-delta", toolCallId, inputTextDelta: JSON.stringify(part.input) ?? "" };
  if (approval) {
    const { id: approvalId, descriptor: approvalDescriptor, requestReason, approved, reason, ...rest } = approval;
    yield { type: "tool-approval-request", ...rest, toolCallId, approvalId, approvalDescriptor, reason: requestReason };
    if (approved !== undefined) yield { type: "tool-approval-response", approvalId, approved, reason };
  }
  if (part.state === "output-denied") yield { type: "tool-output-denied", toolCallId };
  if (part.state !== "output-available" && part.state !== "output-error") return;
  const result = { toolCallId, providerExecuted, providerMetadata: part.resultProviderMetadata };
  yield part.state === "output-error"
    ? { type: "tool-output-error", ...result, errorText: part.errorText }
    : { type: "tool-output-available", ...result, output: part.output };
}

/** Chunks that build a message again. The SDK resumes from an empty message, also when an answer goes on with one. */
export function* chunksOf({ parts }: UIMessage): Generator<UIMessageChunk> {
  for (const [at, part] of parts.entries()) {
    if (isToolUIPart(part)) yield* toolChunks(part);
    else if (part.type === "step-start") yield { type: "start-step" };
    else if (part.type === "text" || part.type === "reasoning") {
      const { type, text, state: _, ...rest } = part;
      const { id = `earlier-${at}` } = rest as { id?: string };
      yield { type: `${type}-start`, id };
      yield { type: `${type}-delta`, id, delta: text };
      yield { type: `${type}-end`, ...rest, id };
    } else yield part as UIMessageChunk;
  }
}
