export { type Recorder, type RecordOptions, record, type WaitOptions } from "./recorder.ts";
export { type ServerOptions, startServer, type TestServer } from "./server.ts";
