import type { ReactNode } from "react";

import { api, call, type Schemas } from "../api/client";
import { useWhole } from "../api/lists";
import { useMe } from "../api/session";
import { capitalize, number } from "../format";
import { FormDialog } from "../ui/Dialog";
import { Field } from "../ui/Form";
import type { Actions } from "../ui/Menu";
import { Section } from "../ui/Page";
import { Loaded } from "../ui/states";
import { Table } from "../ui/Table";
import { Muted, Titled } from "../ui/text";
import { pathOf, routeOf, type Scope } from "./roles";

type Quota = Schemas["Quota"];

const NOTES: Partial<Record<string, string>> = {
  tickets: "Those that can still be redeemed",
  relays: "At each server",
  connections: "At each server",
};

export function Quotas({ scope }: { scope: Scope }): ReactNode {
  const me = useMe();
  const quotas = useWhole(["quotas", scope.id], (query) =>
    api.GET(`/api/v1/${routeOf(scope)}/quotas`, { params: { path: pathOf(scope), query } }),
  );
  const reach = scope.kind === "space" ? "Projects inherit these, unless they have their own. " : "";
  return (
    <Section title="Quotas" about={`${reach}Only an owner of the server changes them.`}>
      <Loaded query={quotas}>
        {(all) => (
          <Table
            label="Quotas"
            items={all}
            id={(quota) => quota.name}
            columns={{
              Quota: (quota) => <Titled note={NOTES[quota.name]}>{capitalize(quota.name)}</Titled>,
              Used: ({ used }) =>
                used === null ? (
                  <Muted>{scope.kind === "space" ? "See each project" : "Not counted here"}</Muted>
                ) : (
                  number(used)
                ),
              Limit: (quota) => number(quota.limit),
              "Set on": ({ source }) => `${source === scope.kind ? "This" : "The"} ${source}`,
            }}
            menu={me.owner ? (quota) => [quota.name, actionsFor(quota, scope)] : undefined}
            empty={null}
          />
        )}
      </Loaded>
    </Section>
  );
}

function actionsFor({ name, limit, source }: Quota, scope: Scope): Actions {
  const route = `/api/v1/${routeOf(scope)}/quotas/{quota}` as const;
  const params = { path: { ...pathOf(scope), quota: name } };
  const change = (
    <FormDialog
      title={`Change the quota of ${name}`}
      about="What is already there stays, even over the new limit."
      action="Save"
      done="Quota saved"
      submit={(values) => call(api.PUT(route, { params, body: { limit: values.number("limit") ?? limit } }))}
    >
      <Field name="limit" label="Limit" type="number" min={0} defaultValue={limit} required />
    </FormDialog>
  );
  const inherit = (
    <FormDialog
      title={`Inherit the quota of ${name}?`}
      about={`That of the ${scope.kind === "space" ? "server" : "space"} holds again.`}
      action="Inherit"
      done="Quota inherited"
      submit={() => call(api.DELETE(route, { params }))}
    />
  );
  return [{ label: "Change", dialog: change }, source === scope.kind && { label: "Inherit", dialog: inherit }];
}
