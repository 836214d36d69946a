import { Plus, ShieldCheck } from "lucide-react";
import type { ReactNode } from "react";
import { Link } from "react-router";

import { api, call } from "../../api/client";
import { usePaged } from "../../api/lists";
import { useProject } from "../../api/project";
import { LinkButton } from "../../ui/Button";
import { Confirm } from "../../ui/Dialog";
import type { Actions } from "../../ui/Menu";
import { Page } from "../../ui/Page";
import { Empty } from "../../ui/states";
import { PagedTable } from "../../ui/Table";
import { Time, Titled } from "../../ui/text";
import { By } from "../links";

export const POLICY = "/api/v1/projects/{project}/policies/{pattern}";

export function Policies(): ReactNode {
  const { home, path, key, isAdmin } = useProject();
  const actionsFor = usePolicyActions();
  const list = usePaged(key("policies", "list"), (query) =>
    api.GET("/api/v1/projects/{project}/policies", { params: { path, query } }),
  );
  return (
    <Page
      title="Policies"
      about="Who may reach which relays. A name goes before a pattern, and a longer pattern before a shorter."
      actions={
        isAdmin && (
          <LinkButton tone="primary" icon={Plus} to={`${home}/policies/new`}>
            Create a policy
          </LinkButton>
        )
      }
    >
      <PagedTable
        label="Policies"
        list={list}
        id={(policy) => policy.pattern}
        columns={{
          Relays: ({ pattern }) => (
            <Link to={`${home}/policies/show?${new URLSearchParams({ pattern })}`}>{pattern}</Link>
          ),
          Admits: (policy) => <code>{policy.allow}</code>,
          Set: (policy) => (
            <Titled note={<By author={policy.set_by} />}>
              <Time at={policy.set_at} />
            </Titled>
          ),
        }}
        menu={({ pattern }) => [pattern, actionsFor(pattern)]}
        empty={
          <Empty icon={ShieldCheck} title="No policies">
            Every member may reach every relay. Each outlet still applies its own <code>--allow</code>.
          </Empty>
        }
      />
    </Page>
  );
}

export function usePolicyActions(onGone?: () => void): (pattern: string) => Actions {
  const { path, isAdmin } = useProject();
  return (pattern) => {
    const remove = (
      <Confirm
        title={`Delete the policy for ${pattern}?`}
        about="Its relays fall to the next pattern that matches. If none does, every member may reach them."
        action="Delete"
        done="Policy deleted"
        onDone={onGone}
        submit={() => call(api.DELETE(POLICY, { params: { path: { ...path, pattern } } }))}
      />
    );
    return [isAdmin && { label: "Delete", dialog: remove, isDangerous: true }];
  };
}
