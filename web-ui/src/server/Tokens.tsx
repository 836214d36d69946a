import { KeyRound } from "lucide-react";
import type { ReactNode } from "react";

import { api, call, root, type Schemas } from "../api/client";
import { usePaged, useProjects } from "../api/lists";
import { useMe, type Role } from "../api/session";
import { capitalize, DAY } from "../format";
import { Confirm, CreateButton, FormDialog, SecretDialog } from "../ui/Dialog";
import { Field, lifetimes, Select } from "../ui/Form";
import { Page } from "../ui/Page";
import { Empty } from "../ui/states";
import { PagedTable } from "../ui/Table";
import { Time, Titled } from "../ui/text";

export function Tokens(): ReactNode {
  return (
    <Page
      title="API tokens"
      about="A token lets a script or a program act for you, and never do more than you may."
      actions={<CreateButton dialog={<NewToken />}>Create a token</CreateButton>}
    >
      <TokenTable user={useMe().id} />
    </Page>
  );
}

export function TokenTable({ user }: { user: string }): ReactNode {
  const projects = useProjects().data;
  const list = usePaged(["tokens", user], (query) =>
    api.GET("/api/v1/users/{user}/tokens", { params: { path: { user }, query } }),
  );
  const revoke = ({ id, name }: Schemas["Token"]) => (
    <Confirm
      title={`Revoke the token ${name}?`}
      about="Whatever uses it stops working at once. Tokens that it has made stay."
      action="Revoke"
      done="Token revoked"
      submit={() => call(api.DELETE("/api/v1/tokens/{token}", { params: { path: { token: id } } }))}
    />
  );
  return (
    <PagedTable
      label="API tokens"
      list={list}
      id={(token) => token.id}
      columns={{
        Token: (token) => <Titled note={<code>{token.prefix}…</code>}>{token.name}</Titled>,
        "At most": ({ role }) => (role === "owner" ? "No limit" : capitalize(role)),
        Project: ({ project_id }) =>
          project_id ? (projects?.find(({ id }) => id === project_id)?.name ?? project_id) : "All",
        "Last used": (token) => <Time at={token.last_used_at} />,
        Expiry: (token) => <Time at={token.expires_at} />,
      }}
      menu={(token) => [token.name, [{ label: "Revoke", dialog: revoke(token), isDangerous: true }]]}
      empty={
        <Empty icon={KeyRound} title="No API tokens">
          For a terminal, <code>strop login {location.origin + root}</code> makes one.
        </Empty>
      }
    />
  );
}

function NewToken(): ReactNode {
  const projects = (useProjects().data ?? []).map(({ id, name, space_name }): [string, string] => [
    id,
    `${name}, in ${space_name}`,
  ]);
  return (
    <FormDialog
      title="Create an API token"
      about="Give it no more than its job needs."
      action="Create token"
      submit={(values) => {
        const body = {
          name: values.text("name"),
          role: values.text("role") as Role,
          project: values.optional("project"),
          expires_in: values.number("expires_in"),
        };
        return call(api.POST("/api/v1/tokens", { body }));
      }}
      after={({ token }) => (
        <SecretDialog
          title="Copy the token now"
          about="It is a secret, and will not be shown again."
          what="the token"
          secret={token}
        >
          <p className="muted">
            Send it as <code>Authorization: Bearer</code>, or give it to <code>strop</code> as <code>STROP_TOKEN</code>.
          </p>
        </SecretDialog>
      )}
    >
      <Field name="name" label="Name" placeholder="deploy" required />
      <div className="halves">
        <Select
          name="role"
          label="At most"
          options={[
            ["viewer", "Viewer"],
            ["enroller", "Enroller"],
            ["admin", "Admin"],
            ["owner", "No limit"],
          ]}
        />
        <Select name="project" label="Project" options={[["", "All of yours"], ...projects]} />
      </div>
      <Select
        name="expires_in"
        label="Lasts"
        options={[...lifetimes(DAY, 30 * DAY, 90 * DAY, 365 * DAY), ["", "No end"]]}
        defaultValue={90 * DAY}
      />
    </FormDialog>
  );
}
