import type { ReactNode } from "react";
import { useNavigate } from "react-router";

import { api, call, Problem, unlessMissing, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { DAY, HOUR, MINUTE } from "../../format";
import { Confirm, FormDialog } from "../../ui/Dialog";
import { Field, lifetimes, More, Select, TextArea, type Values } from "../../ui/Form";
import type { Actions } from "../../ui/Menu";
import { AttributeFields, readAttributes } from "../attributes";
import { ClaimFields, readClaims, TrustField, UrlField } from "../outside";

type Issuer = Schemas["Issuer"];

export const ISSUER = "/api/v1/projects/{project}/issuers/{issuer}";
export const GITHUB = "https://token.actions.githubusercontent.com";

export function useIssuerActions(onGone?: () => void): (issuer: Issuer) => Actions {
  const { path, isAdmin } = useProject();
  return (issuer) => {
    const remove = (
      <Confirm
        title={`Delete the issuer ${issuer.name}?`}
        about="The members that it has admitted are removed and disconnected at once."
        action="Delete issuer"
        done="Issuer deleted"
        onDone={onGone}
        submit={() => call(api.DELETE(ISSUER, { params: { path: { ...path, issuer: issuer.name } } }))}
      />
    );
    return [
      isAdmin && { label: "Edit", dialog: <SetIssuer issuer={issuer} /> },
      isAdmin && { label: "Delete", dialog: remove, isDangerous: true },
    ];
  };
}

export function SetIssuer({ issuer }: { issuer?: Issuer }): ReactNode {
  const { home, path } = useProject();
  const navigate = useNavigate();
  const old = issuer?.settings;
  const lifetime = old?.member_lifetime ?? HOUR;

  const save = async (values: Values) => {
    const params = { path: { ...path, issuer: issuer?.name ?? values.text("issuer") } };
    const body = {
      url: values.text("url"),
      audience: values.text("audience"),
      claims: readClaims(values, old?.claims),
      attributes: readAttributes(values, old?.attributes),
      member_lifetime: values.number("member_lifetime") ?? lifetime,
      keys: values.json("keys") as Issuer["settings"]["keys"],
      certificate: values.optional("certificate"),
    };
    // The route would replace a present issuer without a word.
    if (!issuer && (await unlessMissing(api.GET(ISSUER, { params }))))
      throw new Problem("an issuer has this name already", 0, "issuer");
    return call(api.PUT(ISSUER, { params, body }));
  };
  return (
    <FormDialog
      title={issuer ? `Edit the issuer ${issuer.name}` : "Trust an issuer"}
      about={
        issuer
          ? "Present members meet the new rule when they next show a token."
          : "Whoever shows a token with this audience and these claims becomes a member."
      }
      action="Save"
      done="Issuer saved"
      submit={save}
      onDone={({ name }) => {
        if (!issuer) void navigate(`${home}/issuers/${name}`);
      }}
    >
      {!issuer && (
        <Field
          name="issuer"
          label="Name"
          placeholder="deploys"
          hint="Letters and digits, with single - _ or . between them."
          pattern="\s*[A-Za-z0-9]+([\-_.][A-Za-z0-9]+)*\s*"
          required
        />
      )}
      <UrlField
        name="url"
        label="Issuer's URL"
        placeholder={GITHUB}
        exception=", unless you give its keys below"
        defaultValue={old?.url}
      />
      <Field
        name="audience"
        label="Audience"
        placeholder="strop.example.com"
        hint="Choose one that no other service accepts."
        defaultValue={old?.audience}
        required
      />
      <ClaimFields of={old?.claims} hint="All must match. Give at least one, such as repository or sub." />
      <AttributeFields of={old?.attributes} hint="In a value, {NAME} stands for that claim." />
      <Select
        name="member_lifetime"
        label="Membership lasts, after each token"
        options={lifetimes(5 * MINUTE, HOUR, 6 * HOUR, DAY, 7 * DAY, lifetime)}
        defaultValue={lifetime}
      />
      <More label="Keys and certificates" isOpen={Boolean(old?.keys ?? old?.certificate)}>
        <TextArea
          name="keys"
          label="Keys"
          hint="A JWK set, for an issuer that the server cannot call."
          defaultValue={old?.keys ? JSON.stringify(old.keys) : ""}
        />
        <TrustField pem={old?.certificate} />
      </More>
    </FormDialog>
  );
}
