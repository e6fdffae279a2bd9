import { internalsOf } from "../client/internals.ts";
import type { Topic } from "../client/topic.ts";
import { checkName } from "../protocol/names.ts";
import type { SagaInfo, SagaPage, SagaQuery, SagaRestart } from "../protocol/sagas.ts";

type Abortable = { signal?: AbortSignal };

function pathOf(id: string): string {
  return `/sagas/${encodeURIComponent(checkName(id, "A saga's id"))}`;
}

/** One page of the sagas that this topic's events have started, the newest first. */
export function listSagas<T extends object>(
  topic: Topic<T>,
  { signal, ...query }: SagaQuery & Abortable = {},
): Promise<SagaPage> {
  return internalsOf(topic).request("/sagas", { query, signal });
}

export async function getSaga<T extends object>(
  topic: Topic<T>,
  id: string,
  { signal }: Abortable = {},
): Promise<SagaInfo> {
  return internalsOf(topic).request(pathOf(id), { signal });
}

/** Runs a saga that is `compensated` or `failed` again, from its first step. Any other is a `conflict`. */
export async function restartSaga<T extends object>(
  topic: Topic<T>,
  id: string,
  { signal, from }: SagaRestart & Abortable = {},
): Promise<SagaInfo> {
  return internalsOf(topic).request(`${pathOf(id)}/restart`, {
    method: "POST",
    body: JSON.stringify({ from }),
    signal,
  });
}
