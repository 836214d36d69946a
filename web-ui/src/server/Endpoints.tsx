import { CloudOff } from "lucide-react";
import type { ReactNode } from "react";

import { useEndpoints } from "../api/endpoints";
import { Copyable } from "../ui/Copy";
import { Facts, Page, Section } from "../ui/Page";
import { Empty, Loaded } from "../ui/states";
import { Table } from "../ui/Table";
import { Muted, Prose, Titled } from "../ui/text";

export function Endpoints(): ReactNode {
  return (
    <Page
      title="Endpoints"
      about="How nodes reach this server. Each way carries the same secure channels, which no proxy can read."
    >
      <Loaded query={useEndpoints()}>
        {({ tcp, websocket, rendezvous, allowed_outbound }) => (
          <>
            <Facts
              of={{
                TCP: <Way name="TCP" address={tcp} note="Every node tries this first. Tickets name it." />,
                WebSocket: (
                  <Way
                    name="WebSocket"
                    address={websocket}
                    note={
                      websocket
                        ? "Strop nodes turn to this when TCP is blocked, also through the proxy in `HTTPS_PROXY`."
                        : "With `--public-url`, tickets name one, for networks that allow only HTTP or HTTPS."
                    }
                  />
                ),
                "UDP rendezvous": (
                  <Way
                    name="rendezvous"
                    address={rendezvous}
                    note={
                      rendezvous
                        ? "Stock nodes with `--udp` find a direct path through this. Relay policies cannot cut that."
                        : "With `--rendezvous`, stock nodes that have `--udp` find a direct path to each other."
                    }
                  />
                ),
              }}
            />
            <Section title="Hosts that it may call" about="A project's issuers and addons can name only these.">
              <Table
                label="Allowed hosts"
                items={[...new Set(allowed_outbound)]}
                id={(host) => host}
                columns={{ Host: (host) => <code>{host}</code> }}
                empty={
                  <Empty icon={CloudOff} title="No host is allowed">
                    The operator allows one with <code>strop serve --allow-outbound HOST</code>.
                  </Empty>
                }
              />
            </Section>
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Way({ name, address, note }: { name: string; address: string | null; note: string }): ReactNode {
  return (
    <Titled note={<Prose text={note} />}>
      {address ? <Copyable what={`the ${name} address`} text={address} isInline /> : <Muted>None</Muted>}
    </Titled>
  );
}
