import type { Client } from "../../client/client.ts";
import type { Bridge } from "./job.ts";

/** The default export of the module that `tidelog bridge` runs. */
export type BridgeConfig = (context: {
  /** For the server that `--url` and `--token`, or the environment, name. */
  client: Client;
  /** Has something run once the bridges have stopped, such as ending a pool. The last one given runs first. */
  onClose(close: () => unknown): void;
}) => Bridge[] | Promise<Bridge[]>;
