// Fields for another host, and for the claims of its tokens, which issuers and addons have alike.

import type { ComponentProps, ReactNode } from "react";
import { Link } from "react-router";

import { useEndpoints } from "../api/endpoints";
import { Field, TextArea, type Values } from "../ui/Form";
import { PairFields, readPairs } from "../ui/Pairs";

type Claims = Record<string, string>;

const CLAIMS = { noun: "claim", add: "Add a claim" };
const HOSTS_NAMED = 3;

/** Says beforehand which hosts the server would accept. `exception` ends that sentence. */
export function UrlField({ exception, ...field }: ComponentProps<typeof Field> & { exception?: string }): ReactNode {
  const allowed = useEndpoints().data?.allowed_outbound;
  const hint =
    allowed &&
    (allowed.length === 0 ? (
      <>
        The operator must first allow its host with <code>--allow-outbound</code>
        {exception}.
      </>
    ) : (
      <>
        It must be at{" "}
        {allowed.length > HOSTS_NAMED ? <Link to="/endpoints">an allowed host</Link> : allowed.join(" or ")}
        {exception}.
      </>
    ));
  return <Field inputMode="url" hint={hint} required {...field} />;
}

export function TrustField({ hint, pem }: { hint?: string; pem?: string | null }): ReactNode {
  return (
    <TextArea
      name="certificate"
      label="Certificates to trust"
      hint={hint ?? "In PEM. They replace the system's authorities for this host."}
      defaultValue={pem ?? ""}
    />
  );
}

export function ClaimFields({ of = {}, hint }: { of?: Claims; hint: string }): ReactNode {
  return <PairFields kind={CLAIMS} of={of} hint={`${hint} A final * matches any rest.`} />;
}

export function readClaims(values: Values, before?: Claims): Claims {
  return Object.fromEntries(readPairs(values, CLAIMS, before));
}

export function ClaimTags({ of }: { of: Claims }): ReactNode {
  return <Words of={Object.entries(of).map(([name, value]) => `${name}=${value}`)} />;
}

export function Words({ of }: { of: string[] }): ReactNode {
  if (of.length === 0) return <span className="muted">None</span>;
  return (
    <span className="tags">
      {of.map((word, index) => (
        <span key={index} className="tag">
          {word}
        </span>
      ))}
    </span>
  );
}
