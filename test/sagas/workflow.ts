/** Miniflare's form of the `[[workflows]]` entry that a Worker with sagas has. */
export const workflows = { TIDELOG_SAGAS: { name: "sagas", className: "TidelogSaga" } };
