import type { ReactNode } from "react";
import { Link } from "react-router";

import { RELAY_ATTRIBUTE, ROLE_ATTRIBUTE, TLS_ATTRIBUTE, useProject } from "../api/project";
import { Checkbox, Field, type Values } from "../ui/Form";
import { PairFields, readPairs } from "../ui/Pairs";
import { Muted } from "../ui/text";

type Attributes = Record<string, string>;

const ATTRIBUTES = { noun: "attribute", add: "Add an attribute", usualValue: "true" };

/** Unless they are plain, each leads to the members that have it. */
export function Tags({
  of,
  most = Infinity,
  isPlain,
}: {
  of: Attributes;
  most?: number;
  isPlain?: boolean;
}): ReactNode {
  const { home } = useProject();
  const pairs = Object.entries(of);
  if (pairs.length === 0) return <Muted>None</Muted>;
  return (
    <span className="tags">
      {pairs.slice(0, most).map(([name, value]) => {
        const text = value === "true" ? name : `${name}=${value}`;
        // A search ends the name at its first `=`.
        if (isPlain || name.includes("="))
          return (
            <span key={name} className="tag">
              {text}
            </span>
          );
        return (
          <Link
            key={name}
            className="tag"
            to={`${home}/members?${new URLSearchParams({ q: searchTerm(name, value) })}`}
          >
            {text}
          </Link>
        );
      })}
      {pairs.length > most && <small>and {pairs.length - most} more</small>}
    </span>
  );
}

/** The fields that {@link readAttributes} reads. */
export function AttributeFields({ of = {}, hint }: { of?: Attributes; hint?: string }): ReactNode {
  const { isAdmin } = useProject();
  const [isEnroller, getsCertificate] = [of[ROLE_ATTRIBUTE] === "enroller", of[TLS_ATTRIBUTE] === "true"];
  const withOwnField = [RELAY_ATTRIBUTE, isEnroller && ROLE_ATTRIBUTE, getsCertificate && TLS_ATTRIBUTE];
  const plain = Object.entries(of).filter(([name]) => !withOwnField.includes(name));
  return (
    <>
      <PairFields kind={ATTRIBUTES} of={Object.fromEntries(plain)} hint={hint} />
      <Field
        name="relay"
        label="Relay that it may hold"
        hint="A name, or * for any. Only the end beside a service needs one."
        defaultValue={of[RELAY_ATTRIBUTE]}
      />
      <div className="halves">
        <Checkbox
          name="tls"
          label="TLS certificate"
          hint="May get the project's, to serve TLS at an inlet."
          defaultChecked={getsCertificate}
        />
        {isAdmin && (
          <Checkbox
            name="enroller"
            label="Enroller"
            hint="May issue tickets and manage members."
            defaultChecked={isEnroller}
          />
        )}
      </div>
    </>
  );
}

/** What the user left alone stays as in `before`. */
export function readAttributes(values: Values, before: Attributes = {}): Attributes {
  const attributes = readPairs(values, ATTRIBUTES, before);
  const relay = values.exact("relay") === before[RELAY_ATTRIBUTE] ? values.exact("relay") : values.text("relay");
  if (relay) attributes.set(RELAY_ATTRIBUTE, relay);
  if (values.text("tls")) attributes.set(TLS_ATTRIBUTE, "true");
  if (values.text("enroller")) attributes.set(ROLE_ATTRIBUTE, "enroller");
  return Object.fromEntries(attributes);
}

/** Splits a search into `name=value` terms, where either side may be in double quotes, and the rest. */
export function parseSearch(text: string): { attribute: string[]; search?: string } {
  const attribute: string[] = [];
  const unquote = (side: string) => (/^".*"$/s.test(side) ? side.slice(1, -1).replaceAll('""', '"') : side);
  const rest = text.replace(/("(?:[^"]|"")*"|[^\s=]+)=("(?:[^"]|"")*"|\S*)/g, (_, name: string, value: string) => {
    attribute.push(`${unquote(name)}=${value ? unquote(value) : "true"}`);
    return "";
  });
  return { attribute, search: rest.trim() || undefined };
}

function searchTerm(name: string, value: string): string {
  const quote = (side: string) => (/^[^\s"]+$/.test(side) ? side : `"${side.replaceAll('"', '""')}"`);
  return `${quote(name)}=${quote(value)}`;
}
