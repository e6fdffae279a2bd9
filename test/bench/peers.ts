// Tidelog beside a bare Durable Object, Durable Streams and NATS JetStream.
import { withContenders } from "./contenders/index.ts";
import { filled, interleaved, order, pump, quantile, replay, scaled, seconds, tally, target } from "./measure.ts";

/** Prints the table, and Tidelog's ratio to each contender that has a target. */
function report(title, table, figure, targets) {
  console.log(title);
  console.table(table);
  const ratios = {};
  for (const [peer, bound] of Object.entries(targets)) {
    if (!table.tidelog || !table[peer]) continue;
    ratios[peer] = table.tidelog[figure] / table[peer][figure];
    target(`${figure}, Tidelog ÷ ${peer}`, ratios[peer], bound);
  }
  return table;
}

export async function appends() {
  const count = scaled(60_000);
  async function measure(contender) {
    const topic = await contender.topic();
    const writer = await contender.writer(topic);
    let time = await seconds(() => pump(writer, count, 800));
    await writer.close();
    await replay(contender, topic, count);
    if (contender.pumpAnotherWay) {
      const other = await contender.topic();
      time = Math.min(time, await seconds(() => contender.pumpAnotherWay(other, count, 800)));
      await replay(contender, other, count);
    }
    return { "events/s": count / time };
  }
  const table = await withContenders((all) => interleaved(all, measure));
  const targets = { bare: { least: 0.7 }, streams: { least: 2 }, nats: { least: 4 } };
  return report(`Acknowledged appends: ${count}, with 800 in flight`, table, "events/s", targets);
}

export async function latency() {
  const count = scaled(1000);
  async function measure(contender) {
    const topic = await contender.topic();
    const { hear, done } = tally(count);
    const times = [];
    let heard;
    const reader = await contender.reader(topic, (data) => {
      times.push(performance.now() - data.at);
      hear(data);
      heard.resolve();
    });
    const writer = await contender.writer(topic);
    for (let n = 0; n < count; n++) {
      heard = Promise.withResolvers();
      await Promise.all([writer.append(order(n, performance.now())), heard.promise]);
    }
    await done;
    await Promise.all([reader.close(), writer.close()]);
    return { "p50 ms": quantile(times, 0.5), "p99 ms": quantile(times, 0.99) };
  }
  const table = await withContenders((all) => interleaved(all, measure));
  return report(`Publish to another client's listener: ${count}, one at a time`, table, "p50 ms", {
    bare: { most: 1.5 },
  });
}

export async function writers() {
  const count = scaled(8000);
  async function measure(contender) {
    const topic = await contender.topic();
    const all = await Promise.all(Array.from({ length: 50 }, () => contender.writer(topic)));
    let next = 0;
    // Each connects, and sends one, before the clock starts.
    await Promise.all(all.map((writer) => writer.append(order(next++))));
    const write = async (writer) => {
      while (next < count + all.length) await writer.append(order(next++));
    };
    const time = await seconds(() => Promise.all(all.map(write)));
    await Promise.all(all.map((writer) => writer.close()));
    await replay(contender, topic, next, { anyOrder: true });
    return { "events/s": count / time };
  }
  const table = await withContenders((all) => interleaved(all, measure));
  return report(`50 writers, one event each at a time: ${count}`, table, "events/s", { bare: { least: 1.5 } });
}

async function reading(count, names, read) {
  return withContenders(async (all) => {
    const topics = new Map();
    for (const contender of all) topics.set(contender, await filled(contender, count));
    return interleaved(all, async (one) => ({ "events/s": count / (await read(one, topics.get(one), count)) }));
  }, names);
}

export async function history() {
  const count = scaled(200_000);
  const table = await reading(count, undefined, replay);
  return report(`Replay into a listener: ${count}`, table, "events/s", { streams: { least: 2 }, nats: { least: 1 } });
}

export async function group() {
  const count = scaled(100_000);
  const drain = (contender, topic) =>
    seconds(async () => {
      const { hear, done } = tally(count, { anyOrder: true });
      const member = await contender.member(topic, hear);
      await done;
      await member.close();
    });
  const table = await reading(count, ["tidelog", "nats"], drain);
  return report(`A consumer group that acknowledges: ${count}`, table, "events/s", { nats: { least: 1 } });
}
