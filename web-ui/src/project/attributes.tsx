import { Plus, X } from "lucide-react";
import { useState, type ReactNode } from "react";
import { Link } from "react-router";

import { Problem } from "../api/client";
import { RELAY_ATTRIBUTE, ROLE_ATTRIBUTE, useProject } from "../api/project";
import { Button } from "../ui/Button";
import { Checkbox, Field, type Values } from "../ui/Form";
import { Muted } from "../ui/text";

type Attributes = Record<string, string>;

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
export function AttributeFields({ of = {} }: { of?: Attributes }): ReactNode {
  const { isAdmin } = useProject();
  const isEnroller = of[ROLE_ATTRIBUTE] === "enroller";
  const plain = Object.entries(of).filter(
    ([name]) => name !== RELAY_ATTRIBUTE && !(name === ROLE_ATTRIBUTE && isEnroller),
  );
  const [rows, setRows] = useState(
    (plain.length ? plain : [["", ""]]).map(([name, value], id) => ({ id, name, value, isNew: false })),
  );
  const add = () => setRows([...rows, { id: (rows.at(-1)?.id ?? 0) + 1, name: "", value: "", isNew: true }]);
  return (
    <>
      <fieldset className="field">
        <legend>Attributes</legend>
        {rows.map(({ id, name, value, isNew }, index) => (
          <div key={id} className="attribute-row">
            <input
              name="attribute-name"
              aria-label={`Name of attribute ${index + 1}`}
              placeholder="Name"
              defaultValue={name}
              autoFocus={isNew}
              {...VERBATIM}
            />
            <input
              name="attribute-value"
              aria-label={`Value of attribute ${index + 1}`}
              placeholder={name && !value ? "" : "true"}
              defaultValue={value}
              {...VERBATIM}
            />
            <Button
              tone="quiet"
              icon={X}
              aria-label={`Remove attribute ${index + 1}`}
              onClick={() => setRows(rows.filter((row) => row.id !== id))}
            />
          </div>
        ))}
        <Button tone="quiet" icon={Plus} onClick={add}>
          Add an attribute
        </Button>
      </fieldset>
      <Field
        name="relay"
        label="Relay that it may hold"
        hint="A name, or * for any. Only the end beside a service needs one."
        defaultValue={of[RELAY_ATTRIBUTE]}
      />
      {isAdmin && (
        <Checkbox
          name="enroller"
          label="Enroller"
          hint="May issue tickets and manage members."
          defaultChecked={isEnroller}
        />
      )}
    </>
  );
}

/** What the user left alone stays as in `before`, though a field cannot hold every text exactly. */
export function readAttributes(values: Values, before: Attributes = {}): Attributes {
  const shown = (text: string) => text.replace(/[\r\n]/g, "");
  const attributes = new Map<string, string>();
  const typedValues = values.all("attribute-value");
  for (const [index, typedName] of values.all("attribute-name").entries()) {
    const typedValue = typedValues[index] ?? "";
    const old = Object.entries(before).find(([name]) => shown(name) === typedName);
    const name = old?.[0] ?? typedName.trim();
    if (!name && !typedValue) continue;
    if (!name) throw new Problem(`the value \`${typedValue}\` needs a name`);
    if (attributes.has(name)) throw new Problem(`the attribute \`${name}\` is there twice`);
    attributes.set(name, old && shown(old[1]) === typedValue ? old[1] : typedValue.trim() || "true");
  }
  const relay = values.exact("relay") === before[RELAY_ATTRIBUTE] ? values.exact("relay") : values.text("relay");
  if (relay) attributes.set(RELAY_ATTRIBUTE, relay);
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

const VERBATIM = { autoComplete: "off", autoCapitalize: "none", spellCheck: false };
