export { type ServerOptions, startServer, type TestServer } from "./server.ts";
