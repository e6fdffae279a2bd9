import pg from "pg";
import { postgresInbox, postgresOutbox } from "tidelog/bridge";

const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
pool.on("error", (error) => console.error(`PostgreSQL: ${error.message}`));

export const outbox = postgresOutbox(pool);
const inbox = postgresInbox(pool, { name: "shop" });

export async function createTables() {
  await outbox.createTable();
  await inbox.createTable();
  await pool.query(`CREATE TABLE IF NOT EXISTS orders (
    id INTEGER GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    item TEXT NOT NULL,
    quantity INTEGER NOT NULL,
    cancelled BOOLEAN NOT NULL DEFAULT false
  )`);
}

/** The order and its event commit together. An order that is too large is rolled back, and so is its event. */
export async function placeOrder({ item, quantity }) {
  const transaction = await pool.connect();
  try {
    await transaction.query("BEGIN");
    const insert = "INSERT INTO orders (item, quantity) VALUES ($1, $2) RETURNING id, item, quantity";
    const [order] = (await transaction.query(insert, [item, quantity])).rows;
    await outbox.add(transaction, { topic: "orders", type: "order.placed", key: `${order.id}`, data: order });
    if (order.quantity > 10) throw new Error("Only 10 are in stock");
    await transaction.query("COMMIT");
  } catch (error) {
    await transaction.query("ROLLBACK");
    throw error;
  } finally {
    transaction.release();
  }
}

/** The way back: a page's event changes the table once, however often it is delivered. */
export function cancelOrder(event) {
  return inbox.once(event, async (transaction) => {
    const update = "UPDATE orders SET cancelled = true WHERE id = $1 AND NOT cancelled RETURNING id";
    for (const { id } of (await transaction.query(update, [event.data.id])).rows) {
      await outbox.add(transaction, { topic: "orders", type: "order.cancelled", key: `${id}`, data: { id } });
    }
  });
}
