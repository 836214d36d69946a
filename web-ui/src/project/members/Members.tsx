import { Monitor, Search, SearchX } from "lucide-react";
import { useState, type ReactNode } from "react";
import { useLocation, useSearchParams } from "react-router";

import { api, type Schemas } from "../../api/client";
import { usePaged } from "../../api/lists";
import { useProject } from "../../api/project";
import { nameOf, shortIdentifier } from "../../format";
import { CreateButton } from "../../ui/Dialog";
import { Page, Tabs } from "../../ui/Page";
import { Empty } from "../../ui/states";
import { PagedTable } from "../../ui/Table";
import { Status, Time, Titled } from "../../ui/text";
import { useDebounced } from "../../ui/useDebounced";
import { parseSearch, Tags } from "../attributes";
import { ConnectButton } from "../connect/Connect";
import { MemberLink } from "../links";
import { AddMember, useMemberActions } from "./actions";

export function Members(): ReactNode {
  const { path, key, isEnroller } = useProject();
  const actionsFor = useMemberActions();
  const text = useDebounced(useSearchParams()[0].get("q") ?? "");
  const list = usePaged(key("members", "list", text), (page) =>
    api.GET("/api/v1/projects/{project}/members", { params: { path, query: { ...page, ...parseSearch(text) } } }),
  );
  return (
    <MembersPage actions={isEnroller && <CreateButton dialog={<AddMember />}>Add a member</CreateButton>}>
      <SearchBox />
      <PagedTable
        label="Members"
        list={list}
        id={(member) => member.identifier}
        columns={{
          Member: (member) => <MemberName member={member} />,
          Attributes: (member) => <Tags of={member.attributes} most={4} />,
          State: (member) => <Status state={member.state} />,
          "Last seen": (member) => (member.state === "online" ? "Now" : <Time at={member.last_seen_at} />),
        }}
        menu={(member) => [nameOf(member), actionsFor(member)]}
        empty={
          text ? (
            <Empty icon={SearchX} title="No member matches">
              Give the start of a name or an identifier, or attributes such as <code>team=blue</code> and{" "}
              <code>db=true</code>.
            </Empty>
          ) : (
            <Empty icon={Monitor} title="No members yet" action={<ConnectButton />}>
              A machine becomes a member by redeeming a ticket.
            </Empty>
          )
        }
      />
    </MembersPage>
  );
}

export function MembersPage({ actions, children }: { actions: ReactNode; children: ReactNode }): ReactNode {
  const { home } = useProject();
  return (
    <Page title="Members" about="The machines and programs that belong to this project." actions={actions}>
      <Tabs label="Members" to={{ Members: `${home}/members`, Banned: `${home}/members/banned` }} />
      {children}
    </Page>
  );
}

export function MemberName({ member }: { member: Pick<Schemas["Member"], "identifier" | "name"> }): ReactNode {
  return (
    <Titled note={member.name && <code>{shortIdentifier(member.identifier)}</code>}>
      <MemberLink identifier={member.identifier} name={member.name} />
    </Titled>
  );
}

function SearchBox(): ReactNode {
  const [search, setSearch] = useSearchParams();
  const location = useLocation();
  // The URL follows the keys a moment later, so the field keeps its own text until a link changes it.
  const [typed, setTyped] = useState("");
  const [seenKey, setSeenKey] = useState<string>();
  if (seenKey !== location.key) {
    setSeenKey(location.key);
    if (location.state !== "typed" || !seenKey) setTyped(search.get("q") ?? "");
  }
  const change = (q: string) => {
    setTyped(q);
    setSearch(q ? { q } : {}, { replace: true, state: "typed" });
  };
  return (
    <div className="search" role="search">
      <Search />
      <input
        type="search"
        aria-label="Search members"
        placeholder="Name, identifier or attribute=value"
        spellCheck={false}
        autoCapitalize="none"
        value={typed}
        onChange={(event) => change(event.target.value)}
      />
    </div>
  );
}
