import { Webhook } from "lucide-react";
import type { ReactNode } from "react";

import { api, call, type Schemas } from "../api/client";
import { useWhole } from "../api/lists";
import { count } from "../format";
import { Confirm, CreateButton, FormDialog, SecretDialog } from "../ui/Dialog";
import { Field } from "../ui/Form";
import { Section } from "../ui/Page";
import { Empty, Loaded } from "../ui/states";
import { Table } from "../ui/Table";
import { Time, Titled } from "../ui/text";

const WEBHOOKS = "/api/v1/audit/{trail}/webhooks";

export function Webhooks({ trail }: { trail: string }): ReactNode {
  const path = { trail };
  const webhooks = useWhole(["audit", trail, "webhooks"], (query) => api.GET(WEBHOOKS, { params: { path, query } }));
  const create = (
    <FormDialog
      title="Create a webhook"
      about="New records are posted to it in order, and again until it takes them."
      action="Create webhook"
      submit={(values) => {
        const body = { url: values.text("url"), events: values.words("events") };
        return call(api.POST(WEBHOOKS, { params: { path }, body }));
      }}
      after={({ secret }) => (
        <SecretDialog
          title="Copy the secret now"
          about="It signs each delivery, as in the Standard Webhooks specification. It is not shown again."
          what="the secret"
          secret={secret}
        />
      )}
    >
      <Field name="url" label="URL" type="url" hint="The server's operator decides which hosts are allowed." required />
      <Field name="events" label="Events" hint="Such as member, ticket.issued. Leave it empty for all." />
    </FormDialog>
  );
  const remove = ({ id, url }: Schemas["Webhook"]) => (
    <Confirm
      title="Delete this webhook?"
      about={`Nothing more is posted to ${new URL(url).host}.`}
      action="Delete webhook"
      done="Webhook deleted"
      submit={() => call(api.DELETE(`${WEBHOOKS}/{webhook}`, { params: { path: { trail, webhook: id } } }))}
    />
  );
  return (
    <Section
      title="Webhooks"
      about="Each new record is posted to these, signed and in order."
      actions={<CreateButton dialog={create}>Create a webhook</CreateButton>}
    >
      <Loaded query={webhooks}>
        {(items) => (
          <Table
            label="Webhooks"
            items={items}
            id={(webhook) => webhook.id}
            columns={{
              URL: (webhook) => <Titled note={webhook.events.join(", ") || "Every event"}>{webhook.url}</Titled>,
              "Last delivery": ({ delivered_at, failures, last_error }) => (
                <Titled note={last_error && `${count(failures, "failure")} since: ${last_error}`}>
                  <Time at={delivered_at} />
                </Titled>
              ),
            }}
            menu={(webhook) => [webhook.url, [{ label: "Delete", dialog: remove(webhook), isDangerous: true }]]}
            empty={<Empty icon={Webhook} title="No webhooks" />}
          />
        )}
      </Loaded>
    </Section>
  );
}
