import { useQuery } from "@tanstack/react-query";
import { Download, ScrollText } from "lucide-react";
import type { ReactNode } from "react";
import { Link, useParams } from "react-router";

import { api, call, root } from "../api/client";
import { useFollow } from "../api/follow";
import { usePaged } from "../api/lists";
import { useProject } from "../api/project";
import { holds, useMe } from "../api/session";
import { capitalize, number } from "../format";
import { Copyable } from "../ui/Copy";
import { Facts, Page, Section, Tabs } from "../ui/Page";
import { Empty, LoadedPage, Missing } from "../ui/states";
import { PagedTable } from "../ui/Table";
import { Status, Titled } from "../ui/text";
import { Records } from "./Records";
import { Verification } from "./Verification";
import { Webhooks } from "./Webhooks";

export function ProjectAudit(): ReactNode {
  const { project, home, isAdmin } = useProject();
  return <Audit key={project.id} trail={project.id} home={`${home}/audit`} isAdmin={isAdmin} />;
}

/** The trail of the server, of a space, or of what was deleted. */
export function OtherAudit(): ReactNode {
  const { trail = "" } = useParams();
  const me = useMe();
  return (
    <Audit
      key={trail}
      trail={trail}
      home={`/audit/${encodeURIComponent(trail)}`}
      isAdmin={me.owner || holds(me, "admin", trail)}
    />
  );
}

export function Trails(): ReactNode {
  const list = usePaged(["trails"], (query) => api.GET("/api/v1/audit", { params: { query } }));
  return (
    <Page title="Audit trails" about="The server, each space and each project has one. It outlives what it is about.">
      <PagedTable
        label="Trails"
        list={list}
        id={(trail) => trail.id}
        columns={{
          Trail: (trail) => (
            <Titled note={capitalize(trail.deleted ? `deleted ${trail.kind}` : trail.kind)}>
              <Link to={`/audit/${trail.id}`}>{trail.name ?? trail.id}</Link>
            </Titled>
          ),
          Records: (trail) => number(trail.records),
        }}
        empty={<Empty icon={ScrollText} title="No trails yet" />}
      />
    </Page>
  );
}

/** `home` is the path of its first tab. */
function Audit({ trail, home, isAdmin }: { trail: string; home: string; isAdmin: boolean }): ReactNode {
  const { tab } = useParams();
  const base = `/audit/${encodeURIComponent(trail)}`;
  const state = useFollow(`${base}/records`, "record", "audit");
  const query = useQuery({
    queryKey: ["audit", trail],
    queryFn: () => call(api.GET("/api/v1/audit/{trail}", { params: { path: { trail } } })),
  });
  const download = (format: string, label: string) => (
    <a className="button" href={`${root}/api/v1${base}/export?format=${format}`} download>
      <Download />
      {label}
    </a>
  );
  return (
    <LoadedPage query={query} title="Audit">
      {({ kind, name, deleted, records, head, signer }) => (
        <Page
          title="Audit"
          about={`Who changed what in ${kind === "server" ? "the server's accounts" : `the ${kind} ${name ?? trail}`}. The server signs each record, and links it to the one before.`}
          actions={
            <>
              <Status state={state} />
              {download("jsonl", "Export")}
              {download("csv", "CSV")}
            </>
          }
        >
          <Tabs
            label="Audit"
            to={{ Records: home, Proof: `${home}/proof`, ...(isAdmin && !deleted && { Webhooks: `${home}/webhooks` }) }}
          />
          {tab === undefined ? (
            <>
              {records > 0 && <Verification trail={trail} records={records} />}
              <Records trail={trail} />
            </>
          ) : tab === "proof" ? (
            <Proof signer={signer} head={head} />
          ) : tab === "webhooks" && isAdmin && !deleted ? (
            <Webhooks trail={trail} />
          ) : (
            <Missing>Nothing that you may see is at this address.</Missing>
          )}
        </Page>
      )}
    </LoadedPage>
  );
}

function Proof({ signer, head }: { signer: string; head: string | null }): ReactNode {
  return (
    <Section
      title="Signer and head"
      about={
        <>
          Keep these two somewhere else. With them, <code>strop audit verify</code> proves that an export is this
          server&apos;s, and was not cut short.
        </>
      }
    >
      <Facts
        of={{
          Signer: <Copyable what="the signer" text={signer} isInline />,
          Head: head && <Copyable what="the head" text={head} isInline />,
        }}
      />
    </Section>
  );
}
