import * as Dropdown from "@radix-ui/react-dropdown-menu";
import { Ellipsis } from "lucide-react";
import { useRef, type ReactElement, type ReactNode } from "react";

import { Button } from "./Button";
import { useDialog } from "./Dialog";

/** Something to do to a record, by way of a dialog. */
export interface Action {
  label: string;
  dialog: ReactElement;
  isDangerous?: boolean;
}

/** `false` stands for an action that the user may not take. */
export type Actions = (Action | false)[];

interface MenuProps {
  trigger: ReactElement;
  align: "start" | "end";
  onClosed?: (event: Event) => void;
  children: ReactNode;
}

/** Not modal, because Radix would lock scrolling with an inline style sheet, which the policy forbids. */
export function Menu({ trigger, align, onClosed, children }: MenuProps): ReactNode {
  return (
    <Dropdown.Root modal={false}>
      <Dropdown.Trigger asChild>{trigger}</Dropdown.Trigger>
      <Dropdown.Portal>
        <Dropdown.Content
          className="menu"
          align={align}
          sideOffset={4}
          collisionPadding={8}
          onCloseAutoFocus={onClosed}
        >
          {children}
        </Dropdown.Content>
      </Dropdown.Portal>
    </Dropdown.Root>
  );
}

export function ActionMenu({ label, actions }: { label: string; actions: Actions }): ReactNode {
  const { open } = useDialog();
  const trigger = useRef<HTMLButtonElement>(null);
  const chosen = useRef<Action>(null);
  const allowed = actions.filter((action) => action !== false);
  if (allowed.length === 0) return null;

  // The dialog opens once the menu has let go of the focus.
  const openChosen = (event: Event) => {
    if (!chosen.current) return;
    event.preventDefault();
    trigger.current?.focus();
    open(chosen.current.dialog);
    chosen.current = null;
  };
  return (
    <Menu
      align="end"
      onClosed={openChosen}
      trigger={<Button ref={trigger} tone="quiet" icon={Ellipsis} aria-label={label} />}
    >
      {allowed.map((action) => (
        <Dropdown.Item
          key={action.label}
          data-tone={action.isDangerous && "bad"}
          onSelect={() => (chosen.current = action)}
        >
          {action.label}
        </Dropdown.Item>
      ))}
    </Menu>
  );
}

export function ActionButtons({ actions }: { actions: Actions }): ReactNode {
  const { open } = useDialog();
  return actions
    .filter((action) => action !== false)
    .map(({ label, dialog, isDangerous }) => (
      <Button key={label} data-dangerous={isDangerous} onClick={() => open(dialog)}>
        {label}
      </Button>
    ));
}
