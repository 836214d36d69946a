import { Plus, X } from "lucide-react";
import { useId, useState, type ReactNode } from "react";

import { Problem } from "../api/client";
import { capitalize } from "../format";
import { Button } from "./Button";
import { Note, useFault, VERBATIM, type Values } from "./Form";

type Pairs = Record<string, string>;

/** What a list of names and values is about. */
export interface PairKind {
  /** Its plural is the REST field. */
  noun: string;
  /** The label of the button that adds a row. */
  add: string;
  /** What a value that is left empty stands for. Without this, each pair needs one. */
  usualValue?: string;
}

/** The rows that {@link readPairs} reads. */
export function PairFields({ kind, of, hint }: { kind: PairKind; of: Pairs; hint?: ReactNode }): ReactNode {
  const { noun, usualValue = "Value" } = kind;
  const noteId = useId();
  const error = useFault(`${noun}s`);
  const given = Object.entries(of);
  const [rows, setRows] = useState(
    (given.length ? given : [["", ""]]).map(([name, value], id) => ({ id, name, value, isNew: false })),
  );
  const add = () => setRows([...rows, { id: (rows.at(-1)?.id ?? 0) + 1, name: "", value: "", isNew: true }]);
  return (
    <fieldset className="field" name={`${noun}s`} tabIndex={-1} aria-describedby={error || hint ? noteId : undefined}>
      <legend>{capitalize(noun)}s</legend>
      {rows.map(({ id, name, value, isNew }, index) => (
        <div key={id} className="pair">
          <input
            name={`${noun}-name`}
            aria-label={`Name of ${noun} ${index + 1}`}
            placeholder="Name"
            defaultValue={name}
            autoFocus={isNew}
            {...VERBATIM}
          />
          <input
            name={`${noun}-value`}
            aria-label={`Value of ${noun} ${index + 1}`}
            placeholder={name && !value ? "" : usualValue}
            defaultValue={value}
            {...VERBATIM}
          />
          <Button
            tone="quiet"
            icon={X}
            aria-label={`Remove ${noun} ${index + 1}`}
            onClick={() => setRows(rows.filter((row) => row.id !== id))}
          />
        </div>
      ))}
      <Note id={noteId} error={error} hint={hint} />
      <Button tone="quiet" icon={Plus} onClick={add}>
        {kind.add}
      </Button>
    </fieldset>
  );
}

/** What the user left alone stays as in `before`, though a field cannot hold every text exactly. */
export function readPairs(values: Values, { noun, usualValue }: PairKind, before: Pairs = {}): Map<string, string> {
  const shown = (text: string) => text.replace(/[\r\n]/g, "");
  const fault = (detail: string) => new Problem(detail, 0, `${noun}s`);
  const pairs = new Map<string, string>();
  const typedValues = values.all(`${noun}-value`);
  for (const [index, typedName] of values.all(`${noun}-name`).entries()) {
    const typedValue = typedValues[index] ?? "";
    const old = Object.entries(before).find(([name]) => shown(name) === typedName);
    const name = old?.[0] ?? typedName.trim();
    if (!name && !typedValue) continue;
    if (!name) throw fault(`the value \`${typedValue}\` needs a name`);
    if (pairs.has(name)) throw fault(`the ${noun} \`${name}\` is there twice`);
    const value = old && shown(old[1]) === typedValue ? old[1] : typedValue.trim() || usualValue;
    if (value === undefined) throw fault(`the ${noun} \`${name}\` needs a value`);
    pairs.set(name, value);
  }
  return pairs;
}
