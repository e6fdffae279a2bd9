import type { Offset } from "./offset.ts";

export const SAGA_STATUSES = [
  "queued",
  "running",
  "waiting",
  "completed",
  "compensating",
  "compensated",
  "failed",
] as const;

/** After an error a saga is `compensated` if all of it was undone, and `failed` if it ended before that. */
export type SagaStatus = (typeof SAGA_STATUSES)[number];

/** One saga: what one event started. */
export interface SagaInfo {
  id: string;
  /** Its name in `createWorker({ sagas })`. */
  saga: string;
  status: SagaStatus;
  /** 1, and one more for each restart. */
  run: number;
  /** The id, key and offset of the event that started it. */
  eventId: string;
  key?: string;
  offset: Offset;
  /** The step or wait that it was last heard of in. */
  step?: string;
  /** Why it is being undone, or why it failed. */
  error?: string;
  /** The Workflow instance of this run. */
  instance: string;
  /** RFC 3339 times. */
  startedAt: string;
  updatedAt: string;
}

/** The answer to `GET /v1/topics/{topic}/sagas`. The newest come first. */
export interface SagaPage {
  sagas: SagaInfo[];
  /** The `after` of the next page, if there is one. */
  next?: string;
}

export interface SagaQuery {
  status?: SagaStatus;
  saga?: string;
  key?: string;
  after?: string;
  /** The default is 100. */
  limit?: number;
}

export interface SagaRestart {
  /** Which events its waits see: all since the one that started it (the default), or only those from now on. */
  from?: "start" | "now";
}

type StepInfo = SagaInfo & { step: string };

/** The events of a progress topic. Each has the key of the event that started the saga, and the saga's id as subject. */
export type SagaEvents = {
  "saga.started": SagaInfo;
  "saga.step.started": StepInfo;
  "saga.step.completed": StepInfo;
  /** One attempt at a step or its compensation has failed. There may be more. */
  "saga.step.failed": StepInfo & { cause: string };
  "saga.step.compensated": StepInfo;
  "saga.waiting": StepInfo;
  "saga.resumed": StepInfo;
  "saga.compensating": SagaInfo;
  "saga.completed": SagaInfo & { output?: unknown };
  "saga.compensated": SagaInfo;
  "saga.failed": SagaInfo;
};
