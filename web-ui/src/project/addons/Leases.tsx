import { Timer } from "lucide-react";
import type { ReactNode } from "react";

import { api, call, type Schemas } from "../../api/client";
import { usePaged } from "../../api/lists";
import { useProject } from "../../api/project";
import { Confirm } from "../../ui/Dialog";
import { Section } from "../../ui/Page";
import { Empty } from "../../ui/states";
import { PagedTable } from "../../ui/Table";
import { Time } from "../../ui/text";
import { MemberLink } from "../links";

export function Leases(): ReactNode {
  const { path, key, isAdmin } = useProject();
  const list = usePaged(key("leases"), (query) =>
    api.GET("/api/v1/projects/{project}/leases", { params: { path, query } }),
  );
  const revoke = ({ id, authorization_id }: Schemas["Lease"]) => (
    <Confirm
      title="Revoke this lease?"
      about={`InfluxDB deletes the token ${authorization_id}. Its holder can take another lease.`}
      action="Revoke"
      done="Lease revoked"
      submit={() =>
        call(api.DELETE("/api/v1/projects/{project}/leases/{lease}", { params: { path: { ...path, lease: id } } }))
      }
    />
  );
  return (
    <Section title="Leases" about="Those in force. Only its holder can see a lease's token.">
      <PagedTable
        label="Leases"
        list={list}
        id={(lease) => lease.id}
        columns={{
          Holder: (lease) => <MemberLink identifier={lease.holder} />,
          "Id at InfluxDB": (lease) => <code>{lease.authorization_id}</code>,
          Taken: (lease) => <Time at={lease.created_at} />,
          Expires: (lease) => <Time at={lease.expires_at} />,
        }}
        menu={(lease) => [
          lease.authorization_id,
          [isAdmin && { label: "Revoke", dialog: revoke(lease), isDangerous: true }],
        ]}
        empty={
          <Empty icon={Timer} title="No leases">
            A member takes one with <code>ockam lease create</code>.
          </Empty>
        }
      />
    </Section>
  );
}
