import { SearchX } from "lucide-react";
import type { ReactNode } from "react";
import { Link, useSearchParams } from "react-router";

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
    <div className="records">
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
          Action: (record) => <Titled note={record.target && <Target text={record.target} />}>{record.action}</Titled>,
          By: (record) => (
            <Titled note={[DOORS[record.door] ?? record.door, record.address].filter(Boolean).join(", from ")}>
              {actorOf(record)}
            </Titled>
          ),
          Details: (record) => <Details of={record.details} />,
        }}
        empty={<Empty icon={SearchX} title="No record matches" />}
      />
    </div>
  );
}

/** Leads to the other records about it. Identifiers, ids and hashes are cut short. */
function Target({ text }: { text: string }): ReactNode {
  return (
    <Link to={`?${new URLSearchParams({ target: text })}`} title={text}>
      <code>{/^I?[0-9a-f-]{36,}$/.test(text) ? shortIdentifier(text) : text}</code>
    </Link>
  );
}

function actorOf({ actor, door }: AuditRecord): string {
  const identity = actor.identifier && shortIdentifier(actor.identifier);
  return actor.email ?? identity ?? actor.user ?? (door === "host" ? "The server" : "Not signed in");
}

function Details({ of }: { of: AuditRecord["details"] }): ReactNode {
  const telling = Object.entries(of).filter(([, value]) => !["null", "{}", "[]", '""'].includes(JSON.stringify(value)));
  if (telling.length === 0) return <Muted>None</Muted>;
  return (
    <span className="details">
      {telling.map(([name, value]) => (
        <span key={name}>
          <Muted>{name}:</Muted> {detail(name, value)}
        </span>
      ))}
    </span>
  );
}

function detail(name: string, value: unknown): string {
  if (typeof value === "number" && name.endsWith("_at")) return new Date(value * 1000).toLocaleString();
  return typeof value === "string" ? value : JSON.stringify(value);
}
