import type { ReactNode } from "react";

import { api, call, Problem, unlessMissing, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { DAY, HOUR, nameOf } from "../../format";
import { Confirm, FormDialog } from "../../ui/Dialog";
import { Field, lifetimes, Select } from "../../ui/Form";
import type { Actions } from "../../ui/Menu";
import { AttributeFields, readAttributes } from "../attributes";

type Member = Schemas["Member"];

const MEMBER = "/api/v1/projects/{project}/members/{identifier}";

export const MEMBERSHIPS: [string, string][] = [
  ["", "No end"],
  ...lifetimes(HOUR, DAY, 7 * DAY, 30 * DAY, 90 * DAY, 365 * DAY),
];

export function useMemberActions(onGone?: () => void): (member: Member) => Actions {
  const { path, isAdmin, mayManage } = useProject();
  return (member) => {
    const remove = (
      <Confirm
        title={`Remove ${nameOf(member)}?`}
        about="Its relayed traffic stops at once. It can join again with a new ticket."
        action="Remove"
        done="Member removed"
        onDone={onGone}
        submit={() => call(api.DELETE(MEMBER, { params: { path: { ...path, identifier: member.identifier } } }))}
      />
    );
    return [
      mayManage(member.attributes) && { label: "Edit", dialog: <EditMember member={member} /> },
      mayManage(member.attributes) && { label: "Remove", dialog: remove, isDangerous: true },
      isAdmin && { label: "Ban", dialog: <Ban member={member} onDone={onGone} />, isDangerous: true },
    ];
  };
}

export function AddMember(): ReactNode {
  const { path } = useProject();
  return (
    <FormDialog
      title="Add a member"
      about="For an identity that you already know. Most machines join with a ticket instead."
      action="Add member"
      done="Member added"
      submit={async (values) => {
        const params = { path: { ...path, identifier: values.text("identifier") } };
        const body = {
          name: values.optional("name"),
          attributes: readAttributes(values),
          expires_in: values.number("expires_in"),
        };
        // The route would replace a present member without a word.
        if (await unlessMissing(api.GET(MEMBER, { params })))
          throw new Problem("this identity is a member already; edit it instead", 0, "identifier");
        return call(api.PUT(MEMBER, { params, body }));
      }}
    >
      <IdentifierField />
      <Field name="name" label="Name" />
      <AttributeFields />
      <Select name="expires_in" label="Membership lasts" options={MEMBERSHIPS} />
    </FormDialog>
  );
}

export function Ban({ member, onDone }: { member?: Member; onDone?: () => void }): ReactNode {
  const { path } = useProject();
  return (
    <Confirm
      title={member ? `Ban ${nameOf(member)}?` : "Ban an identity"}
      about="It is removed and disconnected, and no ticket lets it back in until you lift the ban."
      action="Ban"
      done="Identity banned"
      onDone={onDone}
      submit={(values) =>
        call(
          api.PUT("/api/v1/projects/{project}/bans/{identifier}", {
            params: { path: { ...path, identifier: member?.identifier ?? values.text("identifier") } },
            body: { reason: values.optional("reason") },
          }),
        )
      }
    >
      {!member && <IdentifierField />}
      <Field name="reason" label="Reason" hint="Optional. Everyone with a role in the project can read it." />
    </Confirm>
  );
}

function EditMember({ member }: { member: Member }): ReactNode {
  const { path } = useProject();
  return (
    <FormDialog
      title={`Edit ${nameOf(member)}`}
      about="If an attribute is removed or changed, the member is disconnected until it has a new credential."
      action="Save"
      done="Member saved"
      submit={(values) => {
        // Only the differences are sent, so that someone else's change in the meantime stays.
        const [before, after] = [
          new Map(Object.entries(member.attributes)),
          new Map(Object.entries(readAttributes(values, member.attributes))),
        ];
        const changed = [...before.keys(), ...after.keys()].filter((name) => before.get(name) !== after.get(name));
        const body = {
          name: values.optional("name") === member.name ? undefined : values.optional("name"),
          attributes: Object.fromEntries(changed.map((name) => [name, after.get(name) ?? null])),
          expires_in: values.text("expires_in") === "same" ? undefined : values.number("expires_in"),
        };
        return call(api.PATCH(MEMBER, { params: { path: { ...path, identifier: member.identifier } }, body }));
      }}
    >
      <Field name="name" label="Name" defaultValue={member.name ?? ""} />
      <AttributeFields of={member.attributes} />
      <Select
        name="expires_in"
        label="Membership lasts, from now"
        options={[["same", "Leave as it is"], ...MEMBERSHIPS]}
      />
    </FormDialog>
  );
}

function IdentifierField(): ReactNode {
  return (
    <Field
      name="identifier"
      label="Identifier"
      hint="The letter I and 64 hex digits."
      pattern="\s*I[0-9a-fA-F]{64}\s*"
      required
    />
  );
}
