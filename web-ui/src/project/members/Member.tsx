import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { Link, useNavigate, useParams } from "react-router";

import { api, call, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { nameOf } from "../../format";
import { Copyable } from "../../ui/Copy";
import { ActionButtons } from "../../ui/Menu";
import { Facts, Page, Section } from "../../ui/Page";
import { LoadedPage } from "../../ui/states";
import { Status, Time } from "../../ui/text";
import { Tags } from "../attributes";
import { By } from "../links";
import { RefusalList } from "../Refusals";
import { useMemberActions } from "./actions";

export function Member(): ReactNode {
  const { identifier = "" } = useParams();
  const { home, path, key } = useProject();
  const navigate = useNavigate();
  const actionsFor = useMemberActions(() => void navigate(`${home}/members`));
  const query = useQuery({
    queryKey: key("members", identifier),
    queryFn: () =>
      call(api.GET("/api/v1/projects/{project}/members/{identifier}", { params: { path: { ...path, identifier } } })),
  });
  return (
    <LoadedPage query={query} title="Member">
      {(member) => (
        <Page
          title={nameOf(member)}
          back={["Members", `${home}/members`]}
          actions={<ActionButtons actions={actionsFor(member)} />}
        >
          <Facts
            of={{
              State: <Status state={member.state} />,
              Identifier: <Copyable what="the identifier" text={member.identifier} isInline />,
              Attributes: <Tags of={member.attributes} />,
              "Last seen": member.state !== "online" && <Time at={member.last_seen_at} />,
              Joined: (
                <p>
                  <Time at={member.added_at} />, <Origin member={member} />
                </p>
              ),
              "Membership ends": <Time at={member.expires_at} />,
            }}
          />
          <Section title="Recent refusals">
            <RefusalList identifier={member.identifier} />
          </Section>
        </Page>
      )}
    </LoadedPage>
  );
}

function Origin({ member: { identifier, ticket_id, added_by } }: { member: Schemas["Member"] }): ReactNode {
  const { home } = useProject();
  // A member that showed a token is recorded as its own author.
  if (!ticket_id && added_by.id === identifier) return "with a token from an issuer or the identity provider";
  return (
    <>
      {ticket_id ? (
        <>
          with <Link to={`${home}/tickets/${ticket_id}`}>a ticket</Link> from
        </>
      ) : (
        "added by"
      )}{" "}
      <By author={added_by} />
    </>
  );
}
