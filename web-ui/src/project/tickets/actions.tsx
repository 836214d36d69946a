import type { ReactNode } from "react";

import { api, call, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { DAY, HOUR, MINUTE } from "../../format";
import { Confirm, FormDialog, SecretDialog } from "../../ui/Dialog";
import { Field, lifetimes, Select } from "../../ui/Form";
import type { Actions } from "../../ui/Menu";
import { AttributeFields, readAttributes } from "../attributes";
import { MEMBERSHIPS } from "../members/actions";

type Ticket = Schemas["Ticket"];

const TICKET = "/api/v1/projects/{project}/tickets/{ticket}";

export function labelOf(ticket: Ticket): string {
  return ticket.label ?? `Ticket ${ticket.id.slice(-6)}`;
}

export function useTicketActions(): (ticket: Ticket) => Actions {
  const { path, mayManage } = useProject();
  return (ticket) => {
    if (!mayManage(ticket.attributes)) return [];
    const params = { path: { ...path, ticket: ticket.id } };
    const relabel = (
      <FormDialog
        title="Change the label"
        about="Members that the ticket has admitted keep their names."
        action="Save"
        done="Label saved"
        submit={(values) => call(api.PATCH(TICKET, { params, body: { label: values.optional("label") } }))}
      >
        <Field name="label" label="Label" defaultValue={ticket.label ?? ""} />
      </FormDialog>
    );
    const revoke = (
      <Confirm
        title={`Revoke ${labelOf(ticket)}?`}
        about="Nobody can redeem it any more. The members that it has admitted stay."
        action="Revoke"
        done="Ticket revoked"
        submit={() => call(api.DELETE(TICKET, { params }))}
      />
    );
    return [
      { label: "Change the label", dialog: relabel },
      ticket.state === "active" && { label: "Revoke", dialog: revoke, isDangerous: true },
    ];
  };
}

export function NewTicket(): ReactNode {
  const { path } = useProject();
  return (
    <FormDialog
      title="Create a ticket"
      about="Whoever redeems it becomes a member with these attributes."
      action="Create ticket"
      submit={(values) => {
        const body = {
          label: values.optional("label"),
          attributes: readAttributes(values),
          usage_count: values.number("usage_count"),
          expires_in: values.number("expires_in"),
          member_expires_in: values.number("member_expires_in"),
        };
        return call(api.POST("/api/v1/projects/{project}/tickets", { params: { path }, body }));
      }}
      after={({ ticket }) => (
        <SecretDialog
          title="Copy the ticket now"
          about="It is a secret, and will not be shown again."
          what="the ticket"
          secret={ticket}
          isLong
        >
          <p className="muted">
            Give it to <code>strop outlet</code> or <code>strop inlet</code> as <code>--ticket</code>, or to{" "}
            <code>ockam project enroll</code>.
          </p>
        </SecretDialog>
      )}
    >
      <Field name="label" label="Label" hint="Its members take this as their name." />
      <AttributeFields />
      <div className="halves">
        <Field name="usage_count" label="Members that it admits" type="number" min={1} defaultValue={1} required />
        <Select
          name="expires_in"
          label="Can be redeemed for"
          options={lifetimes(10 * MINUTE, HOUR, DAY, 7 * DAY, 30 * DAY)}
        />
      </div>
      <Select name="member_expires_in" label="Membership lasts" options={MEMBERSHIPS} />
    </FormDialog>
  );
}
