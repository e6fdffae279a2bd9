export type { BatchContext, CausedOptions, HandlerContext } from "../handlers/consumer/context.ts";
export type { Batching, GroupStart } from "../handlers/consumer/options.ts";
export type {
  DeadLetterFilter,
  DeadLetterPage,
  DeadLetterReason,
  DeliveryFilter,
  DeliveryPage,
  DeliveryRecord,
  DeliveryStatus,
  GroupDeadLetter,
  GroupInfo,
  GroupSettings,
  Paging,
} from "../protocol/groups.ts";
export { type ConsumeBatchesOptions, type ConsumeOptions, consume, consumeBatches } from "./consume.ts";
export type { Consumer, ConsumerLifecycle } from "./consumer.ts";
export { type ConsumerGroup, consumerGroup, type DeadLetterChoice, listGroups } from "./consumer-group.ts";
