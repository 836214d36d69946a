import * as Radix from "@radix-ui/react-dialog";
import { Plus } from "lucide-react";
import { createContext, use, useEffect, useMemo, useRef, useState, type ReactElement, type ReactNode } from "react";

import { Problem } from "../api/client";
import { Button } from "./Button";
import { Copyable } from "./Copy";
import { Field, Form, type FormProps } from "./Form";

interface Dialogs {
  open: (dialog: ReactElement) => void;
  close: () => void;
  restoreFocus: () => void;
}

interface DialogProps {
  title: string;
  about: ReactNode;
  children?: ReactNode;
}

const Context = createContext<Dialogs | null>(null);

/** Shows one dialog at a time, which outlives the row that opened it. */
export function DialogHost({ children }: { children: ReactNode }): ReactNode {
  const [dialog, setDialog] = useState<ReactElement | null>(null);
  const opener = useRef<Element>(null);
  const dialogs = useMemo<Dialogs>(
    () => ({
      open: (next) => {
        opener.current = document.activeElement;
        setDialog(next);
      },
      close: () => setDialog(null),
      restoreFocus: () => {
        const target = opener.current?.isConnected ? opener.current : document.querySelector("main");
        if (target instanceof HTMLElement && !document.querySelector(".dialog")) target.focus();
      },
    }),
    [],
  );
  return (
    <Context value={dialogs}>
      {children}
      {dialog}
    </Context>
  );
}

export function useDialog(): Dialogs {
  const dialogs = use(Context);
  if (!dialogs) throw new Error("a dialog needs a DialogHost");
  return dialogs;
}

export function CreateButton({ dialog, children }: { dialog: ReactElement; children: string }): ReactNode {
  const { open } = useDialog();
  return (
    <Button tone="primary" icon={Plus} onClick={() => open(dialog)}>
      {children}
    </Button>
  );
}

/** A form that closes when it has been sent, or gives way to the dialog that `after` returns. */
export function FormDialog<T>({
  title,
  about,
  after,
  onDone,
  ...form
}: DialogProps & FormProps<T> & { after?: (result: T) => ReactElement | undefined }): ReactNode {
  const { close } = useDialog();
  const [sequel, setSequel] = useState<ReactElement>();
  const finish = (result: T) => {
    const next = after?.(result);
    if (next) setSequel(next);
    else close();
    onDone?.(result);
  };
  return (
    sequel ?? (
      <Dialog title={title} about={about} role={form.isDangerous ? "alertdialog" : "dialog"}>
        <Form {...form} onDone={finish} cancel={close} />
      </Dialog>
    )
  );
}

/** Asks before something is destroyed. With `name`, the user must type that. */
export function Confirm<T>({
  name,
  submit,
  children,
  ...rest
}: DialogProps & FormProps<T> & { name?: string }): ReactNode {
  return (
    <FormDialog
      isDangerous
      {...rest}
      submit={(values) => {
        if (name && values.text("confirmation") !== name) throw new Problem("that is not its name", 0, "confirmation");
        return submit(values);
      }}
    >
      {name && <Field name="confirmation" label={`Type “${name}” to confirm`} required />}
      {children}
    </FormDialog>
  );
}

/** Shows what the server will never show again. */
export function SecretDialog({
  what,
  secret,
  isLong,
  children,
  ...heading
}: DialogProps & { what: string; secret: string; isLong?: boolean }): ReactNode {
  const { close } = useDialog();
  return (
    <Dialog {...heading} role="dialog">
      <div className="form">
        <Copyable what={what} text={secret} fold={isLong ? secret : undefined} />
        {children}
        <div className="row end">
          <Button tone="primary" onClick={close}>
            Done
          </Button>
        </div>
      </div>
    </Dialog>
  );
}

function Dialog({ title, about, role, children }: DialogProps & { role: string }): ReactNode {
  const { close, restoreFocus } = useDialog();
  useEffect(() => {
    const page = document.getElementById("root");
    page?.setAttribute("inert", "");
    return () => page?.removeAttribute("inert");
  }, []);
  return (
    <Radix.Root open onOpenChange={close}>
      <Radix.Portal>
        {/* Radix's own overlay adds an inline style sheet, which the content security policy forbids. */}
        <div className="backdrop" />
        <Radix.Content
          className="dialog"
          role={role}
          onCloseAutoFocus={restoreFocus}
          // A stray click must not lose what was typed, or a secret.
          onInteractOutside={(event) => event.preventDefault()}
        >
          <Radix.Title>{title}</Radix.Title>
          <Radix.Description className="muted">{about}</Radix.Description>
          {children}
        </Radix.Content>
      </Radix.Portal>
    </Radix.Root>
  );
}
