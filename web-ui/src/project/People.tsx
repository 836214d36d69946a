import type { ReactNode } from "react";

import { useProject } from "../api/project";
import { InviteButton, PendingInvitations, RoleTable, type Scope } from "../server/roles";
import { Page } from "../ui/Page";

export function People(): ReactNode {
  const { project, isAdmin } = useProject();
  const scope: Scope = { kind: "project", id: project.id, isAdmin };
  return (
    <Page
      title="People"
      about="Who may see and manage this project. The server's owners always may."
      actions={<InviteButton scope={scope} />}
    >
      <RoleTable scope={scope} />
      <PendingInvitations scope={scope} />
    </Page>
  );
}
