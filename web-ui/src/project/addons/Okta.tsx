import { Fingerprint } from "lucide-react";
import { useState, type ReactNode } from "react";

import { api, call, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { DAY, duration, HOUR } from "../../format";
import { Choice } from "../../ui/Choice";
import { Copyable } from "../../ui/Copy";
import { FormDialog } from "../../ui/Dialog";
import { Field, lifetimes, Select, type Values } from "../../ui/Form";
import { Facts, Section } from "../../ui/Page";
import { ClaimFields, ClaimTags, readClaims, TrustField, UrlField, Words } from "../outside";
import { AddonPage } from "./AddonPage";

const KINDS = { okta: "Okta", other: "Another OpenID provider" };

export function Okta(): ReactNode {
  const { project } = useProject();
  return (
    <AddonPage
      kind="okta"
      icon={Fingerprint}
      about="People join with the stock client by signing in at Okta, or at another OpenID Connect provider."
      loss="Nobody else can join by the provider. Those who have joined stay members."
      form={(present) => <SetOkta present={present} />}
    >
      {({ url, discovery, client_id, claims = {}, attributes = [], scopes = [], member_lifetime }) => (
        <>
          <Facts
            of={{
              [discovery ? "Issuer" : "Okta tenant"]: url,
              "Client id": client_id,
              Admits: Object.keys(claims).length ? <ClaimTags of={claims} /> : "Everyone with an account there",
              "Claims passed on": <Words of={attributes} />,
              "Further scopes": scopes.length > 0 && <Words of={scopes} />,
              "Membership lasts": member_lifetime ? duration(member_lifetime) : "No end",
            }}
          />
          <Section title="How a person joins" about="An admin makes this file, and hands it out. It is no secret.">
            <Copyable
              what="the admin's command"
              text={`ockam project show ${project.name} --output json > project.json`}
            />
            <p className="muted">Each person then runs:</p>
            <Copyable
              what="the person's command"
              text="ockam project import --project-file project.json && ockam project enroll --okta"
            />
          </Section>
        </>
      )}
    </AddonPage>
  );
}

function SetOkta({ present }: { present?: Schemas["OktaSettings"] }): ReactNode {
  const { path } = useProject();
  const [kind, setKind] = useState<keyof typeof KINDS>(present?.discovery ? "other" : "okta");
  const discovery = kind === "other";
  const lifetime = present?.member_lifetime;

  const save = (values: Values) => {
    const settings = {
      url: values.text("url"),
      discovery,
      client_id: values.text("client_id"),
      certificate: values.optional("certificate"),
      attributes: values.words("attributes"),
      claims: readClaims(values, present?.claims),
      scopes: values.words("scopes"),
      member_lifetime: values.number("member_lifetime"),
    };
    const body = { settings, client_secret: values.optional("client_secret") };
    return call(api.PUT("/api/v1/projects/{project}/addons/okta", { params: { path }, body }));
  };
  return (
    <FormDialog
      title="Let people join by their provider"
      about="The provider needs a client for the device flow."
      action="Save"
      done="Addon saved"
      submit={save}
    >
      <Choice
        label="Provider"
        options={["okta", "other"]}
        value={kind}
        onChange={setKind}
        show={(option) => KINDS[option]}
      />
      <UrlField
        name="url"
        label={discovery ? "Issuer's URL" : "Tenant's URL"}
        placeholder={discovery ? "https://id.example.com" : "https://example.okta.com/oauth2/default"}
        defaultValue={present?.url}
      />
      <Field name="client_id" label="Client id" defaultValue={present?.client_id} required />
      {discovery && (
        <div className="halves">
          <Field
            name="client_secret"
            label="Client secret"
            type="password"
            autoComplete="new-password"
            hint={present ? "If it has one, give it again: saving replaces it." : "If the client has one."}
          />
          <Field
            name="scopes"
            label="Further scopes"
            hint="Besides openid, profile and email."
            defaultValue={present?.scopes?.join(" ")}
          />
        </div>
      )}
      <TrustField
        pem={present?.certificate}
        hint={`In PEM: the root of the provider${discovery ? ", and that of this server" : ""}. The stock client trusts no other.`}
      />
      <ClaimFields of={present?.claims} hint="All must match. With none, everyone with an account there can join." />
      <Field
        name="attributes"
        label="Claims to pass on as attributes"
        placeholder="email groups"
        hint="Only those that people cannot edit themselves."
        defaultValue={present?.attributes?.join(" ")}
      />
      <Select
        name="member_lifetime"
        label="Membership lasts"
        hint="The provider is not asked again, so this is what ends a leaver's access."
        options={[["", "No end"], ...lifetimes(8 * HOUR, DAY, 7 * DAY, 30 * DAY, 90 * DAY, lifetime ?? DAY)]}
        defaultValue={lifetime ?? ""}
      />
    </FormDialog>
  );
}
