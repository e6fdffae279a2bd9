/** A projection with 1,000 customers. A `ballast` event adds its data, which no order touches. */
export const totals = {
  name: "totals",
  initial: { customers: {}, ballast: [] },
  reduce(state, { type, data }) {
    if (type === "ballast") state.ballast.push(data);
    else state.customers[data.customer] = (state.customers[data.customer] ?? 0) + data.total;
    return state;
  },
};
