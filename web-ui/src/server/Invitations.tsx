import { Mail } from "lucide-react";
import type { ReactNode } from "react";

import { api, call, type Schemas } from "../api/client";
import { useInvitations } from "../api/lists";
import { isSameAddress, useMe } from "../api/session";
import { capitalize } from "../format";
import { Confirm, FormDialog, SecretDialog } from "../ui/Dialog";
import { ActionButtons, type Actions } from "../ui/Menu";
import { Page } from "../ui/Page";
import { Empty, Loaded } from "../ui/states";
import { Table } from "../ui/Table";
import { Status, Time, Titled } from "../ui/text";

type Invitation = Schemas["Invitation"];

export function awaitsAnswer(invitation: Invitation, me: Schemas["Me"]): boolean {
  return invitation.state === "pending" && isSameAddress(invitation.email, me.email);
}

export function Invitations(): ReactNode {
  return (
    <Page title="Invitations" about="Those for you, those from you, and those to what you administer.">
      <Loaded query={useInvitations()}>{(invitations) => <InvitationTable invitations={invitations} />}</Loaded>
    </Page>
  );
}

export function InvitationTable({ invitations }: { invitations: Invitation[] }): ReactNode {
  const me = useMe();
  return (
    <Table
      label="Invitations"
      items={invitations}
      id={(invitation) => invitation.id}
      columns={{
        For: ({ email, sender }) => <Titled note={`From ${sender}`}>{email}</Titled>,
        Offer: ({ role, scope, scope_name }) => (
          <Titled note={`In the ${scope} ${scope_name}`}>{role ? capitalize(role) : "One service"}</Titled>
        ),
        Expiry: ({ state, expires_at }) => <Time at={state === "accepted" ? null : expires_at} otherwise="–" />,
        State: (invitation) =>
          awaitsAnswer(invitation, me) ? (
            <ActionButtons actions={[{ label: "Accept", dialog: <Accept invitation={invitation} /> }]} />
          ) : (
            <Status state={invitation.state} />
          ),
      }}
      menu={(invitation) => [
        `the invitation for ${invitation.email}`,
        actionsFor(invitation, isSameAddress(invitation.email, me.email)),
      ]}
      empty={
        <Empty icon={Mail} title="No invitations">
          An admin invites people on a project&apos;s page People, or on a space&apos;s page.
        </Empty>
      }
    />
  );
}

function Accept({ invitation: { id, role, scope, scope_name, sender } }: { invitation: Invitation }): ReactNode {
  return (
    <FormDialog
      title={`Accept the invitation from ${sender}?`}
      about={
        role
          ? `You get the role ${role} in the ${scope} ${scope_name}.`
          : `You get a ticket for one service of the project ${scope_name}.`
      }
      action="Accept"
      done="Invitation accepted"
      submit={() => call(api.POST("/api/v1/invitations/{invitation}/accept", { params: { path: { invitation: id } } }))}
      after={({ share }) => share && <Shared share={share} />}
    />
  );
}

function Shared({ share }: { share: Schemas["Share"] }): ReactNode {
  return (
    <SecretDialog
      title="The service's ticket"
      about="Enroll with it, and then reach the service at this route."
      what="the ticket"
      secret={share.ticket}
      isLong
    >
      <code>{share.node_route}</code>
    </SecretDialog>
  );
}

function actionsFor({ id, email, state, share }: Invitation, isOwn: boolean): Actions {
  const label = state === "pending" ? (isOwn ? "Decline" : "Revoke") : "Delete";
  const remove = (
    <Confirm
      title={`${label} the invitation for ${email}?`}
      about={state === "accepted" ? "What it has given stays." : "It can then no longer be accepted."}
      action={label}
      done="Invitation removed"
      submit={() => call(api.DELETE("/api/v1/invitations/{invitation}", { params: { path: { invitation: id } } }))}
    />
  );
  return [
    share ? { label: "Show the ticket", dialog: <Shared share={share} /> } : false,
    { label, dialog: remove, isDangerous: true },
  ];
}
