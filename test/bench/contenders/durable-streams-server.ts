import { DurableStreamTestServer } from "@durable-streams/server";

// Compression only costs time on loopback.
const server = new DurableStreamTestServer({
  host: "127.0.0.1",
  port: 0,
  dataDir: process.argv[2],
  compression: false,
});
process.send(await server.start());
process.on("disconnect", () => process.exit());
