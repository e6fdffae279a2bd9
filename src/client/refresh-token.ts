import type { Client } from "./client.ts";
import { ignore } from "./waiting.ts";

/** Asks the client's `token` for a new one now, as when the user's rights have changed. Sockets take it without a drop. */
export async function refreshToken(client: Client): Promise<void> {
  const { tokenSource: tokens } = client.session;
  // One that is on its way may be older than this call.
  await tokens.currentToken?.catch(ignore);
  tokens.drop();
  tokens.unrefreshed.restart();
  await tokens.get();
}
