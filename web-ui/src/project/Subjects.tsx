import { Radio } from "lucide-react";
import type { ReactNode } from "react";
import { Link, useSearchParams } from "react-router";

import { api } from "../api/client";
import { usePaged } from "../api/lists";
import { useProject } from "../api/project";
import { capitalize } from "../format";
import { Page } from "../ui/Page";
import { Empty } from "../ui/states";
import { PagedTable } from "../ui/Table";
import { Time, Titled } from "../ui/text";
import { Tags } from "./attributes";
import { MemberLink, relayPage } from "./links";

const ROLES = { send: "Sends", receive: "Receives", discover: "Discovers" };

export function Subjects(): ReactNode {
  const { home, path, key } = useProject();
  const subject = useSearchParams()[0].get("subject") ?? undefined;
  const list = usePaged(key("relays", "intents", { subject }), (page) =>
    api.GET("/api/v1/projects/{project}/intents", { params: { path, query: { ...page, subject } } }),
  );
  return (
    <Page
      title={subject ? `Subject ${short(subject)}` : "Subjects"}
      back={subject ? ["All subjects", `${home}/subjects`] : undefined}
      about="Who sends and receives. The server knows a subject only by its hash, and sees no message."
    >
      <PagedTable
        label="Intents"
        list={list}
        id={(intent) => intent.id}
        columns={{
          Subject: (intent) => (
            <Titled note={capitalize(intent.audience)}>
              <Link to={`${home}/subjects?subject=${intent.subject}`} title={intent.subject}>
                <code>{short(intent.subject)}</code>
              </Link>
            </Titled>
          ),
          Member: (intent) => <MemberLink identifier={intent.member} />,
          Role: ({ role, relay }) => (
            <Titled note={relay && <Link to={relayPage(home, relay)}>Its relay</Link>}>{ROLES[role]}</Titled>
          ),
          Attributes: (intent) => <Tags of={intent.attributes} isPlain />,
          Announced: (intent) => <Time at={intent.announced_at} />,
        }}
        empty={
          <Empty icon={Radio} title="No intents">
            One appears here while a member runs <code>strop subject send</code> or <code>strop subject receive</code>.
          </Empty>
        }
      />
    </Page>
  );
}

function short(hash: string): string {
  return hash.slice(0, 12);
}
