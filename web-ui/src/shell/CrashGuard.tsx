import { Component, type ReactNode } from "react";

import { Sheet } from "../entry/Sheet";
import { Button } from "../ui/Button";

/** Shows a way out in place of a blank page, if drawing fails. */
export class CrashGuard extends Component<{ children: ReactNode }, { hasCrashed: boolean }> {
  override state = { hasCrashed: false };

  static getDerivedStateFromError(): { hasCrashed: boolean } {
    return { hasCrashed: true };
  }

  override render(): ReactNode {
    if (!this.state.hasCrashed) return this.props.children;
    return (
      <Sheet
        title="The console has failed"
        about="Your services are not affected. The server may have been upgraded since this page was opened."
      >
        <Button tone="primary" onClick={() => location.reload()}>
          Reload
        </Button>
      </Sheet>
    );
  }
}
