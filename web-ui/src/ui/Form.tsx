import { useMutation } from "@tanstack/react-query";
import { createContext, use, useId, useState, type ComponentProps, type ReactNode } from "react";

import { Problem, queryClient } from "../api/client";
import { duration } from "../format";
import { Button } from "./Button";
import { Notice } from "./states";
import { Prose } from "./text";
import { toast } from "./Toasts";

/** What the user has entered, by the fields' names. */
export class Values {
  constructor(private readonly data: FormData) {}

  /** As typed, for passwords and attributes. */
  all(name: string): string[] {
    return this.data.getAll(name).filter((value) => typeof value === "string");
  }

  exact(name: string): string {
    return this.all(name)[0] ?? "";
  }

  text(name: string): string {
    return this.exact(name).trim();
  }

  optional(name: string): string | null {
    return this.text(name) || null;
  }

  number(name: string): number | null {
    return this.text(name) ? Number(this.text(name)) : null;
  }

  /** A list with spaces, commas or line breaks between its items. */
  words(name: string): string[] {
    return this.text(name)
      .split(/[\s,]+/)
      .filter(Boolean);
  }

  /** Null if the field is empty. */
  json(name: string): unknown {
    try {
      return JSON.parse(this.text(name) || "null");
    } catch (error) {
      throw new Problem(`this is not JSON: ${(error as Error).message}`, 0, name);
    }
  }
}

export interface FormProps<T> {
  /** The button's label. */
  action: string;
  submit: (values: Values) => Promise<T>;
  /** What to tell the user afterwards. */
  done?: string;
  onDone?: (result: T) => void;
  isDangerous?: boolean;
  children?: ReactNode;
}

interface Labelled {
  /** The name of the REST field, so that the server's complaint about it shows in place. */
  name: string;
  label: string;
  hint?: ReactNode;
}

/** For fields whose text a browser must not improve. */
export const VERBATIM = { autoComplete: "off", autoCapitalize: "none", spellCheck: false };

const FaultContext = createContext<Problem | null>(null);

/** Sends its fields, shows what the server finds wrong, and refreshes every view on success. */
export function Form<T>({
  action,
  submit,
  done,
  onDone,
  isDangerous,
  cancel,
  children,
}: FormProps<T> & { cancel?: () => void }): ReactNode {
  const [fault, setFault] = useState<Problem | null>(null);
  const { mutate, reset, isPending, error } = useMutation({
    mutationFn: (form: HTMLFormElement) => submit(new Values(new FormData(form))),
    onMutate: () => setFault(null),
    onSuccess: (result) => {
      if (done) toast(done);
      onDone?.(result);
      void queryClient.invalidateQueries();
    },
    onError: (problem, form) => {
      if (!(problem instanceof Problem) || !problem.field) return;
      const field = form.elements.namedItem(problem.field);
      if (!(field instanceof HTMLElement)) return;
      setFault(problem);
      field.closest("details")?.setAttribute("open", "");
      field.focus();
    },
  });
  return (
    <form
      className="form"
      onChange={() => {
        setFault(null);
        if (error) reset();
      }}
      onSubmit={(event) => {
        event.preventDefault();
        if (!isPending) mutate(event.currentTarget);
      }}
    >
      <FaultContext value={fault}>{children}</FaultContext>
      <div className="stack form-end">
        {error && !fault && <Notice tone="bad">{error.message}</Notice>}
        <div className={cancel ? "row end" : "row"}>
          {cancel && <Button onClick={cancel}>Cancel</Button>}
          <Button type="submit" tone={isDangerous ? "danger" : "primary"} aria-busy={isPending}>
            {action}
          </Button>
        </div>
      </div>
    </form>
  );
}

export function Field({ name, label, hint, ...input }: Labelled & ComponentProps<"input">): ReactNode {
  return (
    <Control name={name} label={label} hint={hint}>
      {(wiring) => <input {...VERBATIM} {...wiring} {...input} />}
    </Control>
  );
}

/** For lists, PEM and JSON. */
export function TextArea({ name, label, hint, ...area }: Labelled & ComponentProps<"textarea">): ReactNode {
  return (
    <Control name={name} label={label} hint={hint}>
      {(wiring) => <textarea className="lines" rows={3} {...VERBATIM} {...wiring} {...area} />}
    </Control>
  );
}

/** Folds away the fields that few need. */
export function More({ label, isOpen, children }: { label: string; isOpen: boolean; children: ReactNode }): ReactNode {
  return (
    <details open={isOpen}>
      <summary>{label}</summary>
      <div className="form">{children}</div>
    </details>
  );
}

/** `options` are pairs of a value and its label. */
export function Select({
  name,
  label,
  hint,
  options,
  ...select
}: Labelled & ComponentProps<"select"> & { options: [string, string][] }): ReactNode {
  return (
    <Control name={name} label={label} hint={hint}>
      {(wiring) => (
        <select {...wiring} {...select}>
          {options.map(([value, text]) => (
            <option key={value} value={value}>
              {text}
            </option>
          ))}
        </select>
      )}
    </Control>
  );
}

/** Options for a {@link Select} of lifetimes: each once, and the shortest first. */
export function lifetimes(...seconds: number[]): [string, string][] {
  return [...new Set(seconds)].sort((a, b) => a - b).map((value) => [String(value), duration(value)]);
}

export function Checkbox({ name, label, hint, defaultChecked }: Labelled & { defaultChecked?: boolean }): ReactNode {
  return (
    <label className="checkbox">
      <input type="checkbox" name={name} defaultChecked={defaultChecked} />
      <span>
        {label}
        <small>{hint}</small>
      </span>
    </label>
  );
}

/** The label, hint and error of a control. `error` is for a fault that is known before the form is sent. */
export function Control({
  name,
  label,
  hint,
  error: known,
  children,
}: Labelled & { error?: string; children: (wiring: object) => ReactNode }): ReactNode {
  const id = useId();
  const fault = useFault(name);
  const error = known ?? fault;
  const noteId = error || hint ? `${id}-note` : undefined;
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      {children({ id, name, "aria-invalid": Boolean(error), "aria-describedby": noteId })}
      <Note id={noteId} error={error} hint={hint} />
    </div>
  );
}

/** What was wrong with a field when its form was sent. */
export function useFault(name: string): string | undefined {
  const fault = use(FaultContext);
  return fault?.field === name ? fault.message : undefined;
}

/** A field's error, or else its hint. */
export function Note({ id, error, hint }: { id?: string; error?: string; hint?: ReactNode }): ReactNode {
  const note = error ? <Prose text={error} /> : hint;
  return (
    note && (
      <small id={id} role={error && "alert"} data-tone={error && "bad"}>
        {note}
      </small>
    )
  );
}
