import type { ReactNode } from "react";
import { useNavigate } from "react-router";

import { api, call } from "../api/client";
import { useProject } from "../api/project";
import { DAY, duration, HOUR, MINUTE } from "../format";
import { Quotas } from "../server/Quotas";
import { Copyable } from "../ui/Copy";
import { Confirm } from "../ui/Dialog";
import { Field, Form, lifetimes, Select, TextArea } from "../ui/Form";
import { ActionButtons } from "../ui/Menu";
import { Facts, Page, Section } from "../ui/Page";
import { Time } from "../ui/text";

const PROJECT = "/api/v1/projects/{project}";
const LIFETIMES = [5 * MINUTE, 15 * MINUTE, HOUR, 6 * HOUR, DAY, 7 * DAY, 30 * DAY];

export function Settings(): ReactNode {
  const { project, path, isAdmin } = useProject();
  const navigate = useNavigate();
  const remove = (
    <Confirm
      title={`Delete the project ${project.name}?`}
      about="Its keys, members and tickets are deleted, and its nodes are disconnected. This cannot be undone."
      name={project.name}
      action="Delete project"
      done="Project deleted"
      onDone={() => void navigate("/spaces")}
      submit={() => call(api.DELETE(PROJECT, { params: { path } }))}
    />
  );
  const rotate = (
    <Confirm
      isDangerous={false}
      title="Rotate the signing key?"
      about="Every server signs further credentials with a new key. Members stay connected, and need do nothing."
      action="Rotate key"
      done="Signing key rotated"
      submit={() => call(api.POST(`${PROJECT}/signing-key/rotate`, { params: { path } }))}
    />
  );
  return (
    <Page title="Settings" about={`Of the project ${project.name}, in the space ${project.space_name}.`}>
      {isAdmin ? (
        <SettingsForm />
      ) : (
        <Facts
          of={{
            Name: project.name,
            "Credentials last": duration(project.credential_lifetime),
            "Shared relays": project.shared_relays.join(", ") || "None",
          }}
        />
      )}
      <Quotas scope={{ kind: "project", id: project.id, isAdmin }} />
      <Section title="Identities" about="Tickets carry these, so nodes need no setting for them.">
        <Facts
          of={{
            Id: <Copyable what="the id" text={project.id} isInline />,
            "Project node": <Copyable what="the project's identifier" text={project.identifier} isInline />,
            "Its route": <Copyable what="the project's route" text={project.access_route} isInline />,
            Authority: <Copyable what="the authority's identifier" text={project.authority_identifier} isInline />,
            "Authority's route": (
              <Copyable what="the authority's route" text={project.authority_access_route} isInline />
            ),
            Created: <Time at={project.created_at} />,
          }}
        />
      </Section>
      <Section
        title="Signing key"
        about="It signs members' credentials, and replaces itself every day."
        actions={isAdmin && <ActionButtons actions={[{ label: "Rotate key", dialog: rotate }]} />}
      >
        <Facts
          of={{
            "Authority's keys": project.authority_in_hsm ? "In an HSM" : "Sealed with the master key",
            "Rotated by an admin": project.signing_key_rotated_at ? (
              <Time at={project.signing_key_rotated_at} />
            ) : (
              "Never"
            ),
          }}
        />
      </Section>
      {isAdmin && (
        <Section
          title="Delete this project"
          about="All its members lose their access at once."
          actions={<ActionButtons actions={[{ label: "Delete project", dialog: remove, isDangerous: true }]} />}
        />
      )}
    </Page>
  );
}

function SettingsForm(): ReactNode {
  const { project, path } = useProject();
  return (
    <div className="card padded">
      <div className="narrow">
        <Form
          action="Save"
          done="Settings saved"
          submit={(values) => {
            const body = {
              name: values.text("name"),
              credential_lifetime: values.number("credential_lifetime"),
              shared_relays: values
                .exact("shared_relays")
                .split("\n")
                .map((line) => line.trim())
                .filter(Boolean),
            };
            return call(api.PATCH(PROJECT, { params: { path }, body }));
          }}
        >
          <Field
            name="name"
            label="Name"
            hint="Members and tickets keep working after a rename."
            defaultValue={project.name}
            required
          />
          <Select
            name="credential_lifetime"
            label="Credentials last"
            hint="A removed member loses relayed access at once, and direct connections after this long."
            options={lifetimes(...LIFETIMES, project.credential_lifetime)}
            defaultValue={project.credential_lifetime}
          />
          <TextArea
            name="shared_relays"
            label="Shared relays"
            hint={
              <>
                One name or pattern, such as <code>web-*</code>, on each line. Outlets that hold such a name take new
                pairings in turn.
              </>
            }
            rows={2}
            defaultValue={project.shared_relays.join("\n")}
          />
        </Form>
      </div>
    </div>
  );
}
