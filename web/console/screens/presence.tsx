import type { VNode } from "preact";
import type { Member } from "tidelog";
import type { MemberList } from "../answers.ts";
import { get } from "../api.ts";
import { counted } from "../format.ts";
import { preview } from "../json.ts";
import { Empty, Show } from "../ui/states.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { POLL_MS, useLoad } from "../ui/use-load.ts";

const SHOWN = 500;

const COLUMNS: Column<Member>[] = [
  ["User", "name", ({ user }) => user || <span class="muted">Anonymous</span>],
  ["Member", "text", ({ id }) => id],
  ["State", "code", ({ state }) => preview(state)],
];

/** It only asks, so that looking does not make the console a member. */
export function Presence({ topic }: { topic: string }): VNode {
  const loaded = useLoad(() => get<MemberList>([topic, "presence"]), [topic], POLL_MS);
  const empty = (
    <Empty title="Nobody is here">
      A page is listed for as long as it has joined through <code>presence(topic)</code>.
    </Empty>
  );
  return (
    <Show loaded={loaded}>
      {({ members }) => (
        <>
          {members.length > 0 && (
            <p class="muted">
              {counted(members.length, "member")}
              {members.length > SHOWN && `, of which the first ${SHOWN} are shown`}
            </p>
          )}
          <Table
            label="Members"
            rows={members.slice(0, SHOWN)}
            keyOf={({ id }) => id}
            columns={COLUMNS}
            empty={empty}
          />
        </>
      )}
    </Show>
  );
}
