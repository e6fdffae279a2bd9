// Twenty tellers race to take 7 euros each from an account that holds 100.

import { connect } from "tidelog";
import { InsufficientFunds, openBank } from "./accounts.ts";

const TOPIC = "bank";
const url = process.env.TIDELOG_URL ?? "http://127.0.0.1:8787";
const token = process.env.TIDELOG_TOKEN;
const account = `account-${crypto.randomUUID()}`;
const euros = (cents: number): string => (cents / 100).toFixed(2);

const configured = await fetch(`${url}/v1/topics/${TOPIC}`, {
  method: "PUT",
  headers: token ? { authorization: `Bearer ${token}` } : {},
  body: JSON.stringify({ keyed: true }),
});
if (!configured.ok) throw new Error(`The topic could not be set up: ${await configured.text()}`);

const client = connect({ url, token });
const bank = openBank(client, TOPIC);

// As the first release wrote it: in euros, with no schema and so no version.
await client.topic(TOPIC).publish("account.deposited", { euros: 60.5 }, { key: account, expectedVersion: 0 });
console.log(`After a deposit of version 1: ${euros(await bank.balance(account))}`);
await bank.deposit(account, 3950);
console.log(`After a deposit of version 2: ${euros(await bank.balance(account))}`);

async function teller(): Promise<boolean> {
  const own = connect({ url, token });
  try {
    await openBank(own, TOPIC).withdraw(account, 700);
    return true;
  } catch (error) {
    if (error instanceof InsufficientFunds) return false;
    throw error;
  } finally {
    await own.close();
  }
}

const outcomes = await Promise.all(Array.from({ length: 20 }, teller));
const paid = outcomes.filter(Boolean).length;
console.log(`Withdrawals of 7.00: ${paid} paid, ${outcomes.length - paid} refused`);
console.log(`Balance: ${euros(await bank.balance(account))}`);
console.log(`Balance as of version 5: ${euros(await bank.balance(account, 5))}`);
await client.close();
