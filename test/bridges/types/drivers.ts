import type { D1Database, D1PreparedStatement } from "@cloudflare/workers-types/index.ts";
import type { JetStreamClient } from "@nats-io/jetstream";
import { connect, headers } from "@nats-io/transport-node";
import { Kafka } from "kafkajs";
import mysql from "mysql2/promise";
import { createClient } from "redis";
import type { TopicEvent } from "../../../src/index.ts";
import * as bridges from "../../../src/node/bridge/index.ts";

type Shop = { "order.placed": { total: number }; ping: undefined };
declare const event: TopicEvent<Shop>;
declare const db: D1Database;
declare const js: JetStreamClient;

const pool = mysql.createPool({});
const outbox = bridges.mysqlOutbox<Shop>(pool);
const connection = await pool.getConnection();
outbox.add(connection, { topic: "a", type: "order.placed", data: { total: 1 } });
outbox.add(connection, { topic: "a", type: "ping" });
// @ts-expect-error: a misspelt type
outbox.add(connection, { topic: "a", type: "order.plaecd", data: { total: 1 } });
// @ts-expect-error: wrong data
outbox.add(connection, { topic: "a", type: "order.placed", data: { total: "1" } });
bridges.mysqlInbox(pool, { name: "a" }).once(event, (transaction) => transaction.execute("SELECT ?", [1]));

db.batch([bridges.d1Outbox(db).statement({ topic: "a", type: "any", data: 1 })]);
db.batch([bridges.d1Outbox<D1PreparedStatement, Shop>(db).statement({ topic: "a", type: "ping" })]);
bridges.d1Inbox(db, { name: "a" }).once(event, () => [db.prepare("SELECT 1")]);

const redis = await createClient().connect();
const nats = await connect();
const kafka = new Kafka({ brokers: [] });
bridges.bridge({
  from: bridges.redisSource(redis, { stream: "a" }),
  to: bridges.natsSink(nats, { subject: "a", headers }),
});
bridges.bridge({
  from: bridges.natsSource(nats, { subject: "a", headers }),
  to: bridges.kafkaSink(kafka, { topic: "a" }),
});
bridges.bridge({
  from: bridges.kafkaSource(kafka, { topic: "a", consumer: { sessionTimeout: 1 } }),
  to: bridges.jetStreamSink(js, { subject: "a", headers }),
});
bridges.bridge({
  from: bridges.jetStreamSource(js, { stream: "a", headers }),
  to: bridges.redisSink(redis, { stream: "a" }),
});
