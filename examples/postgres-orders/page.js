import { connect } from "/tidelog.js";

const { url } = await (await fetch("/settings")).json();
const orders = connect({ url }).topic("orders");
const form = document.querySelector("form");

const feed = orders.subscribe({ from: "start" });
feed.on("order.placed", ({ data: { id, item, quantity } }) => {
  const row = Object.assign(document.createElement("li"), { id: `order-${id}`, textContent: `${quantity} × ${item} ` });
  const cancel = Object.assign(document.createElement("button"), { textContent: "Cancel" });
  cancel.addEventListener("click", () => orders.enqueue("cancellation.requested", { id }, { key: `${id}` }));
  row.append(cancel);
  document.querySelector("ul").append(row);
});
feed.on("order.cancelled", ({ data: { id } }) => {
  document
    .querySelector(`#order-${id} button`)
    ?.replaceWith(Object.assign(document.createElement("em"), { textContent: "(cancelled)" }));
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const body = JSON.stringify(Object.fromEntries(new FormData(form)));
  const response = await fetch("/orders", { method: "POST", headers: { "content-type": "application/json" }, body });
  document.querySelector("output").textContent = await response.text();
});
form.querySelector("button").disabled = false;
