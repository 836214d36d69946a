import { Cable } from "lucide-react";
import { use, type ReactNode } from "react";
import { Link } from "react-router";

import type { Schemas } from "../../api/client";
import { LiveContext } from "../../api/live";
import { useProject } from "../../api/project";
import { bytes, number } from "../../format";
import { Page, Section } from "../../ui/Page";
import { Empty, Loading, Notice } from "../../ui/states";
import { Status } from "../../ui/text";
import { ConnectButton } from "../connect/Connect";
import { Charts } from "./Charts";
import { NetworkMap } from "./NetworkMap";

export function Overview(): ReactNode {
  const { home } = useProject();
  const { snapshot, isLost } = use(LiveContext);
  const hasRelays = Boolean(snapshot?.relays);
  return (
    <Page
      title="Overview"
      about="Who is connected to what, and how much passes between them."
      actions={hasRelays && <ConnectButton />}
    >
      {isLost && (
        <Notice tone="warning">
          The live updates have stopped, so this may be out of date. The console keeps trying.
        </Notice>
      )}
      {!snapshot && !isLost && <Loading />}
      {snapshot && (
        <>
          <Figures snapshot={snapshot} />
          <Section title="Network" actions={<Status state={isLost ? "reconnecting" : "live"} />}>
            {hasRelays ? (
              <NetworkMap relays={snapshot.map} />
            ) : (
              <Empty
                icon={Cable}
                title={snapshot.members ? "No service is online" : "Connect your first service"}
                action={<ConnectButton />}
              >
                Make a database or any other TCP service reachable from another network, encrypted end to end and with
                no open port.
              </Empty>
            )}
            {snapshot.relays > snapshot.map.length && (
              <p className="muted">
                The {snapshot.map.length} relays with the most pairings.{" "}
                <Link to={`${home}/relays`}>See all {number(snapshot.relays)}</Link>
              </p>
            )}
          </Section>
        </>
      )}
      <Charts />
    </Page>
  );
}

function Figures({ snapshot }: { snapshot: Schemas["Snapshot"] }): ReactNode {
  const { home } = useProject();
  return (
    <div className="figures">
      <Link className="card" to={`${home}/members`}>
        Members online
        <strong>
          {number(snapshot.members_online)} <small>of {number(snapshot.members)}</small>
        </strong>
      </Link>
      <Link className="card" to={`${home}/relays`}>
        Relays <strong>{number(snapshot.relays)}</strong>
      </Link>
      <div className="card">
        Pairings <strong>{number(snapshot.pairings)}</strong>
      </div>
      <div className="card">
        Traffic now <strong>{bytes(snapshot.bytes_per_second)}/s</strong>
      </div>
    </div>
  );
}
