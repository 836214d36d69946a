import { useQuery } from "@tanstack/react-query";
import { Laptop } from "lucide-react";
import type { ReactNode } from "react";

import { api, call, type Schemas } from "../api/client";
import { usePaged } from "../api/lists";
import { useMe } from "../api/session";
import { NewPasswordField } from "../entry/SignIn";
import { capitalize, quoted, shortIdentifier } from "../format";
import { Copyable } from "../ui/Copy";
import { Confirm, FormDialog } from "../ui/Dialog";
import { Field } from "../ui/Form";
import { ActionButtons } from "../ui/Menu";
import { Facts, Page, Section } from "../ui/Page";
import { Empty, Loaded } from "../ui/states";
import { PagedTable } from "../ui/Table";
import { Muted, Time } from "../ui/text";

export function Account(): ReactNode {
  const me = useMe();
  const environment = useQuery({ queryKey: ["ockam-env"], queryFn: () => call(api.GET("/api/v1/ockam-env")) });
  const change = (
    <FormDialog
      title="Change your password"
      about="This signs you out in every other browser. Your API tokens and devices stay."
      action="Change password"
      done="Password changed"
      submit={(values) =>
        call(
          api.PUT("/api/v1/me/password", {
            body: { current_password: values.exact("current_password"), new_password: values.exact("new_password") },
          }),
        )
      }
    >
      <Field
        name="current_password"
        label="Current password"
        type="password"
        autoComplete="current-password"
        required
      />
      <NewPasswordField name="new_password" />
    </FormDialog>
  );
  return (
    <Page
      title="Your account"
      about={me.email}
      actions={<ActionButtons actions={[me.has_password && { label: "Change password", dialog: change }]} />}
    >
      <Profile of={me} />
      <Devices user={me.id} />
      <Section
        title="The stock client"
        about={
          <>
            These settings point <code>ockam</code> at this server, and turn its telemetry off. They hold no secret.
          </>
        }
      >
        <Loaded query={environment}>
          {({ variables }) => (
            <Copyable
              what="the settings"
              text={[...Object.entries(variables).map(exported), "ockam enroll"].join("\n")}
            />
          )}
        </Loaded>
      </Section>
    </Page>
  );
}

export function Profile({ of: user }: { of: Schemas["Profile"] }): ReactNode {
  const roles = user.roles.map(({ role, space, project, mapped }) => {
    const place = project ? `the project ${project.name}` : space ? `the space ${space.name}` : "this server";
    return (
      <li
        key={`${project?.id ?? space?.id ?? ""} ${role}`}
      >{`${capitalize(role)} of ${place}${mapped ? ", from the identity provider" : ""}`}</li>
    );
  });
  return (
    <Facts
      of={{
        Roles: roles.length > 0 ? <ul>{roles}</ul> : <Muted>None</Muted>,
        Address: !user.verified && "Not verified. Roles and invitations wait until an owner verifies it.",
        "Signs in with": signInMethod(user),
        "Last sign-in": <Time at={user.signed_in_at} />,
        Created: <Time at={user.created_at} />,
      }}
    />
  );
}

export function Devices({ user }: { user: string }): ReactNode {
  const list = usePaged(
    ["devices", user],
    (query) => api.GET("/api/v1/users/{user}/devices", { params: { path: { user }, query } }),
    "devices-after",
  );
  const unbind = (identifier: string) => (
    <Confirm
      title={`Unbind ${shortIdentifier(identifier)}?`}
      about="It loses its user's rights at once, on open relayed connections too."
      action="Unbind"
      done="Device unbound"
      submit={() =>
        call(api.DELETE("/api/v1/users/{user}/devices/{identifier}", { params: { path: { user, identifier } } }))
      }
    />
  );
  return (
    <Section
      title="Devices"
      about={
        <>
          Machines that ran <code>ockam enroll</code>, and act with this account&apos;s rights.
        </>
      }
    >
      <PagedTable
        label="Devices"
        list={list}
        id={(device) => device.identifier}
        columns={{
          Identifier: (device) => <code>{device.identifier}</code>,
          Bound: (device) => <Time at={device.bound_at} />,
        }}
        menu={({ identifier }) => [
          shortIdentifier(identifier),
          [{ label: "Unbind", dialog: unbind(identifier), isDangerous: true }],
        ]}
        empty={<Empty icon={Laptop} title="No devices" />}
      />
    </Section>
  );
}

export function signInMethod(user: Schemas["User"]): ReactNode {
  const methods = [user.has_password && "a password", user.has_provider_account && "the identity provider"].filter(
    Boolean,
  );
  return methods.length > 0 ? capitalize(methods.join(" or ")) : <Muted>Nothing yet</Muted>;
}

function exported([name, value]: [string, string]): string {
  return `export ${name}=${quoted(value)}`;
}
