import { SearchX } from "lucide-react";
import type { ReactNode } from "react";
import { useSearchParams } from "react-router";

import { api, type Schemas } from "../api/client";
import { usePaged } from "../api/lists";
import { shortIdentifier } from "../format";
import { Filters } from "../ui/Filters";
import { Empty } from "../ui/states";
import { PagedTable } from "../ui/Table";
import { Muted, Time, Titled } from "../ui/text";

type AuditRecord = Schemas["AuditRecord"];

const DOORS: Partial<Record<string, string>> = { rest: "REST", ockam: "Ockam", host: "On its machine" };

export function Records({ trail }: { trail: string }): ReactNode {
  const [search] = useSearchParams();
  const value = (name: string) => search.get(name) ?? undefined;
  const filters = {
    action: value("action")
      ?.split(/[\s,]+/)
      .filter(Boolean),
    actor: value("actor"),
    target: value("target"),
    since: value("since"),
    until: value("until"),
  };
  const list = usePaged(["audit", trail, "records", filters], (page) =>
    api.GET("/api/v1/audit/{trail}/records", { params: { path: { trail }, query: { ...page, ...filters } } }),
  );
  return (
    <>
      <Filters
        fields={[
          { name: "action", label: "Action", placeholder: "member" },
          { name: "actor", label: "By", placeholder: "Email or identifier" },
          { name: "target", label: "Target", placeholder: "Id or name" },
          { name: "since", label: "From (UTC)", type: "date" },
          { name: "until", label: "Before (UTC)", type: "date" },
        ]}
      />
      <PagedTable
        label="Records"
        list={list}
        id={(record) => String(record.number)}
        columns={{
          When: (record) => (
            <Titled note={`No. ${record.number}`}>
              <Time at={record.at} />
            </Titled>
          ),
          Action: (record) => <Titled note={<code>{record.target}</code>}>{record.action}</Titled>,
          By: (record) => (
            <Titled note={[DOORS[record.door] ?? record.door, record.address].filter(Boolean).join(", from ")}>
              {actorOf(record)}
            </Titled>
          ),
          Details: (record) => <Details of={record.details} />,
        }}
        empty={<Empty icon={SearchX} title="No record matches" />}
      />
    </>
  );
}

function actorOf({ actor, door }: AuditRecord): string {
  const identity = actor.identifier && shortIdentifier(actor.identifier);
  return actor.email ?? identity ?? actor.user ?? (door === "host" ? "The server" : "Not signed in");
}

function Details({ of }: { of: AuditRecord["details"] }): ReactNode {
  const facts = Object.entries(of).map(([name, value]) => [name, JSON.stringify(value)] as const);
  const telling = facts.filter(([, text]) => !["null", "{}", "[]"].includes(text));
  if (telling.length === 0) return <Muted>None</Muted>;
  return (
    <span className="details">
      {telling.map(([name, text]) => (
        <small key={name}>
          {name}: <code>{text}</code>
        </small>
      ))}
    </span>
  );
}
