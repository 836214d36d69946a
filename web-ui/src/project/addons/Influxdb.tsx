import { Database } from "lucide-react";
import type { ReactNode } from "react";

import { api, call, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { DAY, duration, HOUR, MINUTE } from "../../format";
import { FormDialog } from "../../ui/Dialog";
import { Field, lifetimes, More, Select, TextArea, type Values } from "../../ui/Form";
import { Facts } from "../../ui/Page";
import { TrustField, UrlField } from "../outside";
import { AddonPage } from "./AddonPage";
import { Leases } from "./Leases";

type Settings = Schemas["InfluxdbSettings"];

const EXAMPLE = '[{"action": "write", "resource": {"type": "buckets", "orgID": "…"}}]';

export function Influxdb(): ReactNode {
  return (
    <AddonPage
      kind="influxdb"
      icon={Database}
      about="Each member leases an InfluxDB 2 token of its own, which the server deletes when the lease ends."
      loss="All leases are revoked within seconds, and their tokens stop working."
      form={(present) => <SetInfluxdb present={present} />}
    >
      {({ url, org_id, permissions, lease_lifetime, allow, managers }) => (
        <>
          <Facts
            of={{
              URL: url,
              Organization: <code>{org_id}</code>,
              Permissions: (
                <span className="details">
                  {permissions.map((permission, index) => (
                    <code key={index}>{JSON.stringify(permission)}</code>
                  ))}
                </span>
              ),
              "A lease lasts": lease_lifetime && duration(lease_lifetime),
              "Who may lease": allow ? <code>{allow}</code> : "Every member",
              "Who manages leases": managers ? <code>{managers}</code> : "Only admins",
            }}
          />
          <Leases />
        </>
      )}
    </AddonPage>
  );
}

function SetInfluxdb({ present }: { present?: Settings }): ReactNode {
  const { path } = useProject();
  const lifetime = present?.lease_lifetime ?? 3 * HOUR;

  const save = (values: Values) => {
    const permissions = values.json("permissions");
    const settings = {
      url: values.text("url"),
      org_id: values.text("org_id"),
      permissions: [permissions].flat() as Settings["permissions"],
      lease_lifetime: values.number("lease_lifetime") ?? lifetime,
      allow: values.optional("allow"),
      managers: values.optional("managers"),
      certificate: values.optional("certificate"),
    };
    const body = { settings, token: values.text("token") };
    return call(api.PUT("/api/v1/projects/{project}/addons/influxdb", { params: { path }, body }));
  };
  return (
    <FormDialog
      title="Lease InfluxDB tokens"
      about="Leases that are in force keep their permissions and their end."
      action="Save"
      done="Addon saved"
      submit={save}
    >
      <UrlField name="url" label="URL" placeholder="https://influx.example.com:8086" defaultValue={present?.url} />
      <Field name="org_id" label="Organization's id" defaultValue={present?.org_id} required />
      <Field
        name="token"
        label="Token"
        type="password"
        autoComplete="new-password"
        hint={`It must read and write authorizations, and have the permissions below.${present ? " Each change takes it again." : ""}`}
        required
      />
      <TextArea
        name="permissions"
        label="Permissions of a leased token"
        hint="A JSON list, in InfluxDB's form."
        placeholder={EXAMPLE}
        defaultValue={present && JSON.stringify(present.permissions)}
        required
      />
      <div className="halves">
        <Select
          name="lease_lifetime"
          label="A lease lasts"
          options={lifetimes(10 * MINUTE, HOUR, 3 * HOUR, DAY, 7 * DAY, 30 * DAY, lifetime)}
          defaultValue={lifetime}
        />
        <Field
          name="allow"
          label="Who may lease"
          hint="A policy, such as sensor. Empty for all."
          defaultValue={present?.allow ?? ""}
        />
      </div>
      <More label="Managers and certificates" isOpen={Boolean(present?.managers ?? present?.certificate)}>
        <Field
          name="managers"
          label="Who manages leases"
          hint="A policy for the members that may see and revoke all leases, as admins may."
          defaultValue={present?.managers ?? ""}
        />
        <TrustField pem={present?.certificate} />
      </More>
    </FormDialog>
  );
}
