import { ShieldBan } from "lucide-react";
import type { ReactNode } from "react";

import { api, call, type Schemas } from "../../api/client";
import { usePaged } from "../../api/lists";
import { useProject } from "../../api/project";
import { nameOf } from "../../format";
import { Confirm, CreateButton } from "../../ui/Dialog";
import { Empty } from "../../ui/states";
import { PagedTable } from "../../ui/Table";
import { Muted, Time, Titled } from "../../ui/text";
import { By } from "../links";
import { Ban } from "./actions";
import { MembersPage } from "./Members";

export function Bans(): ReactNode {
  const { path, key, isAdmin } = useProject();
  const list = usePaged(key("members", "bans"), (query) =>
    api.GET("/api/v1/projects/{project}/bans", { params: { path, query } }),
  );
  const lift = (ban: Schemas["Ban"]) => (
    <Confirm
      title={`Lift the ban on ${nameOf(ban)}?`}
      about="It can then join again with a ticket."
      action="Lift the ban"
      done="Ban lifted"
      submit={() =>
        call(
          api.DELETE("/api/v1/projects/{project}/bans/{identifier}", {
            params: { path: { ...path, identifier: ban.identifier } },
          }),
        )
      }
    />
  );
  return (
    <MembersPage actions={isAdmin && <CreateButton dialog={<Ban />}>Ban an identity</CreateButton>}>
      <PagedTable
        label="Bans"
        list={list}
        id={(ban) => ban.identifier}
        columns={{
          Identity: (ban) => <Titled note={<code>{ban.identifier}</code>}>{ban.name ?? "No name"}</Titled>,
          Reason: (ban) => ban.reason ?? <Muted>None given</Muted>,
          Banned: (ban) => (
            <Titled note={<By author={ban.banned_by} />}>
              <Time at={ban.banned_at} />
            </Titled>
          ),
        }}
        menu={(ban) => [nameOf(ban), [isAdmin && { label: "Lift the ban", dialog: lift(ban) }]]}
        empty={
          <Empty icon={ShieldBan} title="Nobody is banned">
            A removed member can join again with any valid ticket. A banned one cannot.
          </Empty>
        }
      />
    </MembersPage>
  );
}
