import { Blocks } from "lucide-react";
import type { ReactNode } from "react";
import { Link, useSearchParams } from "react-router";

import { api, type Schemas } from "../../api/client";
import { useFollow } from "../../api/follow";
import { usePaged } from "../../api/lists";
import { useProject } from "../../api/project";
import { bytes } from "../../format";
import { Filters } from "../../ui/Filters";
import { Page, Tabs } from "../../ui/Page";
import { Empty } from "../../ui/states";
import { PagedTable } from "../../ui/Table";
import { Muted, Status, Time, Titled } from "../../ui/text";
import { MemberLink } from "../links";

const PREVIEW_LENGTH = 80;

export function Points(): ReactNode {
  const { project, isEnroller } = useProject();
  const state = useFollow(`/projects/${project.id}/points`, "point", "points");
  const text = useSearchParams()[0].get("q") ?? "";
  return (
    <LedgerPage actions={<Status state={state} />}>
      <Filters fields={[{ name: "q", label: "Query", placeholder: "home:pub:/lamp kind=key created>=2027-01-15" }]} />
      <PointList
        query={text}
        empty={
          <Empty icon={Blocks} title={text ? "No point matches" : "No points yet"}>
            A member saves one with <code>strop point put home:pub:/lamp --data on</code>.
            {!isEnroller && " Your role shows the group pub alone."}
          </Empty>
        }
      />
    </LedgerPage>
  );
}

export function LedgerPage({ actions, children }: { actions: ReactNode; children: ReactNode }): ReactNode {
  const { home } = useProject();
  return (
    <Page
      title="Points"
      about="The signed, linked records that members share. The server can read them."
      actions={actions}
    >
      <Tabs label="Ledger" to={{ Points: `${home}/points`, "Groups and quotas": `${home}/points/settings` }} />
      {children}
    </Page>
  );
}

/** The newest first, unless the query has an order. */
export function PointList({ query, empty }: { query: string; empty: ReactNode }): ReactNode {
  const { path } = useProject();
  const q = /(^|\s)order=/.test(query) ? query : `${query} order=-log`;
  const list = usePaged(["points", path.project, q], async (page) => {
    const answer = await api.GET("/api/v1/projects/{project}/points", { params: { path, query: { ...page, q } } });
    // The server takes a query's limit as that of each page.
    if (answer.data && Number(/(?:^|\s)limit=(\d+)/.exec(q)?.[1]) <= page.limit) answer.data.next = null;
    return answer;
  });
  return (
    <PagedTable
      label="Points"
      list={list}
      id={(point) => String(point.position)}
      columns={{
        Point: (point) => (
          <Titled note={point.place ?? `Data in ${point.group}`}>
            <PointLink hash={point.hash} />
          </Titled>
        ),
        Data: preview,
        Signer: (point) => <Signer point={point} />,
        Received: (point) => <Time at={point.received_at} />,
      }}
      empty={empty}
    />
  );
}

export function PointLink({ hash }: { hash: string }): ReactNode {
  return (
    <Link to={`${useProject().home}/points/${hash}`}>
      <code>{hash.slice(0, 12)}</code>
    </Link>
  );
}

export function Signer({ point }: { point: Schemas["Point"] }): ReactNode {
  return point.signer ? <MemberLink identifier={point.signer} /> : <Muted>Unsigned</Muted>;
}

function preview({ data, size }: Schemas["Point"]): ReactNode {
  if (!data) return <Muted>{bytes(size)}</Muted>;
  return <code>{data.length > PREVIEW_LENGTH ? `${data.slice(0, PREVIEW_LENGTH)}…` : data}</code>;
}
