import { httpTopic } from "../support/http.ts";

export const notes = (list) => list.map((data) => ({ type: "note", data }));

/** A fresh topic that is indexed on `fields`, and holds a note for each of `list`. */
export async function searchable(server, fields, list = [], settings = {}) {
  const topic = httpTopic(server);
  await topic.configure({ ...(fields && { search: { fields } }), ...settings });
  if (list.length > 0) await topic.publish(notes(list));
  const ask = (query) => topic.request("GET", `/search?${new URLSearchParams(query)}`);
  const find = (query) => topic.ok("GET", `/search?${new URLSearchParams(query)}`);
  const titles = async (query) => (await find(query)).hits.map((hit) => hit.data.title);
  return { ...topic, ask, find, titles };
}
