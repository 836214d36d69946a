import { Server } from "lucide-react";
import type { ReactNode } from "react";

import { useServers } from "../api/lists";
import { number } from "../format";
import { Page } from "../ui/Page";
import { Empty, Loaded } from "../ui/states";
import { Table } from "../ui/Table";
import { Status, Time, Titled } from "../ui/text";

const REFRESH_MS = 3000;

export function Servers(): ReactNode {
  return (
    <Page
      title="Servers"
      about="Those that share this database. To add one, run it on the same PostgreSQL with the same master key."
    >
      <Loaded query={useServers(REFRESH_MS)}>
        {(servers) => (
          <Table
            label="Servers"
            items={servers}
            id={(server) => server.id}
            columns={{
              Server: (server) => <Titled note={`Version ${server.version}`}>{server.name}</Titled>,
              State: (server) => <Status state={server.state} />,
              Roles: (server) => server.roles.join(", "),
              Connections: (server) => number(server.connections),
              Relays: (server) => number(server.relays),
              Pairings: (server) => number(server.pairings),
              Started: (server) => <Time at={server.started_at} />,
            }}
            empty={<Empty icon={Server} title="No servers" />}
          />
        )}
      </Loaded>
    </Page>
  );
}
