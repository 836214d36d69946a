import { useQuery } from "@tanstack/react-query";
import { Lock } from "lucide-react";
import type { ReactNode } from "react";

import { api, call, type Schemas } from "../../api/client";
import { useWhole } from "../../api/lists";
import { useProject } from "../../api/project";
import { bytes, DAY, duration, number } from "../../format";
import { Confirm, CreateButton, FormDialog } from "../../ui/Dialog";
import { Field, lifetimes, Select } from "../../ui/Form";
import { ActionButtons } from "../../ui/Menu";
import { Facts, Section } from "../../ui/Page";
import { Empty, Loaded } from "../../ui/states";
import { Table } from "../../ui/Table";
import { LedgerPage } from "./Points";

const LEDGER = "/api/v1/projects/{project}/ledger";
const GROUP = "/api/v1/projects/{project}/groups/{group}";

export function LedgerSettings(): ReactNode {
  const { path, key, isAdmin } = useProject();
  const ledger = useQuery({ queryKey: key("ledger"), queryFn: () => call(api.GET(LEDGER, { params: { path } })) });
  const groups = useWhole(key("groups"), (query) =>
    api.GET("/api/v1/projects/{project}/groups", { params: { path, query } }),
  );
  const remove = (group: string) => (
    <Confirm
      title={`Delete the group ${group}?`}
      about="Its points stay, and no member can read them unless the group is set again."
      action="Delete group"
      done="Group deleted"
      submit={() => call(api.DELETE(GROUP, { params: { path: { ...path, group } } }))}
    />
  );
  return (
    <LedgerPage actions={isAdmin && <CreateButton dialog={<SetGroup />}>Add a group</CreateButton>}>
      <Loaded query={groups}>
        {(items) => (
          <Table
            label="Groups"
            items={items}
            id={(group) => group.name}
            columns={{
              Group: (group) => group.name,
              Readers: (group) => <code>{group.read}</code>,
              Writers: (group) => <code>{group.write}</code>,
            }}
            menu={(group) => [
              group.name,
              [
                isAdmin && { label: "Edit", dialog: <SetGroup group={group} /> },
                isAdmin && { label: "Delete", dialog: remove(group.name), isDangerous: true },
              ],
            ]}
            empty={
              <Empty icon={Lock} title="No groups yet">
                Every member reads and writes the group pub. Any other has policies.
              </Empty>
            }
          />
        )}
      </Loaded>
      <Loaded query={ledger}>
        {(now) => (
          <Section
            title="Retention and quotas"
            actions={
              <ActionButtons actions={[isAdmin && { label: "Change", dialog: <ChangeLedger ledger={now} /> }]} />
            }
          >
            <Facts
              of={{
                Points: `${number(now.points)} of ${number(now.max_points)}`,
                Size: `${bytes(now.bytes)} of ${bytes(now.max_bytes)}`,
                Retention: now.retention === null ? "No end" : duration(now.retention),
              }}
            />
          </Section>
        )}
      </Loaded>
    </LedgerPage>
  );
}

function SetGroup({ group }: { group?: Schemas["PointGroup"] }): ReactNode {
  const { path } = useProject();
  return (
    <FormDialog
      title={group ? `Edit the group ${group.name}` : "Add a group"}
      about="The policies apply at once, also to the points that are there."
      action="Save"
      done="Group saved"
      submit={(values) => {
        const params = { path: { ...path, group: group?.name ?? values.text("group") } };
        return call(api.PUT(GROUP, { params, body: { read: values.text("read"), write: values.text("write") } }));
      }}
    >
      {!group && <Field name="group" label="Name" required />}
      <Field
        name="read"
        label="Who may read"
        hint="A policy, such as ops or team=blue."
        defaultValue={group?.read}
        required
      />
      <Field name="write" label="Who may write" defaultValue={group?.write} required />
    </FormDialog>
  );
}

function ChangeLedger({ ledger }: { ledger: Schemas["Ledger"] }): ReactNode {
  const { path } = useProject();
  const retentions = [DAY, 7 * DAY, 30 * DAY, 365 * DAY, ledger.retention ?? DAY];
  return (
    <FormDialog
      title="Change retention and quotas"
      about="Points older than the retention are deleted within a minute, for good. A lower quota deletes nothing."
      action="Save"
      done="Settings saved"
      submit={(values) => {
        const [retention, max_points, max_bytes] = ["retention", "max_points", "max_bytes"].map((name) =>
          values.number(name),
        );
        return call(api.PATCH(LEDGER, { params: { path }, body: { retention, max_points, max_bytes } }));
      }}
    >
      <Select
        name="retention"
        label="Retention"
        options={[["", "No end"], ...lifetimes(...retentions)]}
        defaultValue={ledger.retention ?? ""}
      />
      <Field name="max_points" label="Most points" type="number" min={0} defaultValue={ledger.max_points} required />
      <Field name="max_bytes" label="Most bytes" type="number" min={0} defaultValue={ledger.max_bytes} required />
    </FormDialog>
  );
}
