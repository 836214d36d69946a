import { useQuery } from "@tanstack/react-query";
import { ArrowLeftRight, Waypoints } from "lucide-react";
import type { ReactNode } from "react";
import { useNavigate, useSearchParams } from "react-router";

import { api, call, type Schemas } from "../api/client";
import { usePaged, useServers } from "../api/lists";
import { useProject } from "../api/project";
import { bytes, number } from "../format";
import { Confirm } from "../ui/Dialog";
import { ActionButtons, type Actions } from "../ui/Menu";
import { Facts, Page, Section } from "../ui/Page";
import { Empty, LoadedPage } from "../ui/states";
import { PagedTable } from "../ui/Table";
import { Time, Titled } from "../ui/text";
import { ConnectButton } from "./connect/Connect";
import { MemberLink, RelayLink } from "./links";

const RELAY = "/api/v1/projects/{project}/relays/{name}";

export function Relays(): ReactNode {
  const { path, key } = useProject();
  const actionsFor = useRelayActions();
  const list = usePaged(key("relays", "list"), (query) =>
    api.GET("/api/v1/projects/{project}/relays", { params: { path, query } }),
  );
  return (
    <Page
      title="Relays"
      about="The names at which services can be reached now. A relay lasts as long as its owner's connection."
    >
      <PagedTable
        label="Relays"
        list={list}
        id={(relay) => relay.name}
        columns={{
          Relay: (relay) => <RelayLink name={relay.name} />,
          Owner: (relay) => (
            <Titled note={relay.owners.length > 1 ? `and ${relay.owners.length - 1} more` : relay.remote_address}>
              <MemberLink identifier={relay.owner} />
            </Titled>
          ),
          Server: (relay) => <ServerName id={relay.server_id} />,
          Pairings: (relay) => number(relay.pairings),
          Traffic: (relay) => <Traffic of={relay} />,
          Registered: (relay) => <Time at={relay.registered_at} />,
        }}
        menu={(relay) => [relay.name, actionsFor(relay)]}
        empty={
          <Empty icon={Waypoints} title="No relays" action={<ConnectButton />}>
            One appears here when an outlet starts beside a service.
          </Empty>
        }
      />
    </Page>
  );
}

export function Relay(): ReactNode {
  const name = useSearchParams()[0].get("name") ?? "";
  const { home, path, key } = useProject();
  const navigate = useNavigate();
  const actionsFor = useRelayActions(() => void navigate(`${home}/relays`));
  const query = useQuery({
    queryKey: key("relays", { name }),
    queryFn: () => call(api.GET(RELAY, { params: { path: { ...path, name } } })),
  });
  const pairings = usePaged(key("relays", { name }, "pairings"), (page) =>
    api.GET("/api/v1/projects/{project}/pairings", { params: { path, query: { ...page, relay: name } } }),
  );
  return (
    <LoadedPage query={query} title={name || "Relay"}>
      {(relay) => (
        <Page
          title={relay.name}
          back={["Relays", `${home}/relays`]}
          actions={<ActionButtons actions={actionsFor(relay)} />}
        >
          <Facts
            of={{
              [relay.owners.length > 1 ? "Owners" : "Owner"]: (
                <span className="row">
                  {relay.owners.map((owner) => (
                    <MemberLink key={owner} identifier={owner} />
                  ))}
                </span>
              ),
              "Connects from": relay.remote_address,
              Server: <ServerName id={relay.server_id} />,
              Registered: <Time at={relay.registered_at} />,
              Traffic: <Traffic of={relay} />,
            }}
          />
          <Section title="Pairings" about="The members that are connected through it now.">
            <PagedTable
              label="Pairings"
              list={pairings}
              id={(pairing) => pairing.id}
              columns={{
                Member: (pairing) => <MemberLink identifier={pairing.visitor} />,
                From: (pairing) => pairing.visitor_address,
                Traffic: (pairing) => <Traffic of={pairing} />,
                Paired: (pairing) => <Time at={pairing.paired_at} />,
              }}
              empty={<Empty icon={ArrowLeftRight} title="Nobody is using this relay" />}
            />
          </Section>
        </Page>
      )}
    </LoadedPage>
  );
}

function useRelayActions(onGone?: () => void): (relay: Schemas["Relay"]) => Actions {
  const { path, isAdmin } = useProject();
  return ({ name }) => {
    const evict = (
      <Confirm
        title={`Evict ${name}?`}
        about="Its owner is disconnected, which ends its traffic. A running node registers again; to keep it out, remove the member."
        action="Evict"
        done="Relay evicted"
        onDone={onGone}
        submit={() => call(api.DELETE(RELAY, { params: { path: { ...path, name } } }))}
      />
    );
    return [isAdmin && { label: "Evict", dialog: evict, isDangerous: true }];
  };
}

function Traffic({ of }: { of: { bytes_to_owner: number; bytes_from_owner: number } }): ReactNode {
  return <span className="unbroken">{`${bytes(of.bytes_to_owner)} in, ${bytes(of.bytes_from_owner)} out`}</span>;
}

/** Only owners may know the servers' names. */
function ServerName({ id }: { id: string }): ReactNode {
  return useServers().data?.find((server) => server.id === id)?.name ?? <code title={id}>{id.slice(-8)}</code>;
}
