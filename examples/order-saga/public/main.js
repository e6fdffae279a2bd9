import { connect, project } from "/tidelog.js";

const client = connect({ url: location.origin });
const orders = client.topic("orders");

const stock = project(client.topic("stock"), {
  name: "stock",
  version: 1,
  initial: 100,
  reduce: (left, { type, data }) => (type === "stock.reserved" ? left - data.quantity : left + data.quantity),
});
stock.subscribe((left) => {
  document.querySelector("#stock").value = left;
});

document.querySelector("form").addEventListener("submit", (event) => {
  event.preventDefault();
  const { quantity, card } = event.target.elements;
  const key = Date.now().toString(36);
  orders.enqueue("order.placed", { quantity: quantity.valueAsNumber, card: card.value }, { key });
});

const LINES = {
  "saga.step.completed": ({ step }) => `${step}: done`,
  "saga.step.failed": ({ step, cause }) => `${step}: ${cause}`,
  "saga.step.compensated": ({ step }) => `${step}: undone`,
};
const articles = new Map();

function articleOf(key) {
  if (!articles.has(key)) {
    const article = document.querySelector("template").content.firstElementChild.cloneNode(true);
    article
      .querySelector("button")
      .addEventListener("click", () => orders.enqueue("order.shipped", undefined, { key }));
    document.querySelector("main").prepend(article);
    articles.set(key, article);
  }
  return articles.get(key);
}

const progress = client.topic("orders/sagas").subscribe({ from: "start" });
progress.on("saga.**", ({ type, key, data }) => {
  const article = articleOf(key);
  article.querySelector("h2").textContent = `Order ${key} is ${data.status}`;
  article.querySelector("button").hidden = data.status !== "waiting";
  if (type in LINES) article.querySelector("ol").appendChild(document.createElement("li")).append(LINES[type](data));
});
