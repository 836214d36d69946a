import { useQuery } from "@tanstack/react-query";
import { Ticket as TicketIcon } from "lucide-react";
import type { ReactNode } from "react";
import { Link, useParams } from "react-router";

import { api, call } from "../../api/client";
import { usePaged } from "../../api/lists";
import { useProject } from "../../api/project";
import { duration, number } from "../../format";
import { Choice, useChoice } from "../../ui/Choice";
import { Copyable } from "../../ui/Copy";
import { CreateButton } from "../../ui/Dialog";
import { ActionButtons } from "../../ui/Menu";
import { Facts, Page, Section } from "../../ui/Page";
import { Empty, LoadedPage } from "../../ui/states";
import { PagedTable } from "../../ui/Table";
import { Status, Time } from "../../ui/text";
import { Tags } from "../attributes";
import { By, MemberLink } from "../links";
import { labelOf, NewTicket, useTicketActions } from "./actions";

export function Tickets(): ReactNode {
  const { home, path, key, isEnroller } = useProject();
  const actionsFor = useTicketActions();
  const filter = useChoice("state", ["all", "active", "spent", "expired", "revoked"]);
  const state = filter.value === "all" ? undefined : filter.value;
  const list = usePaged(key("tickets", "list", state), (page) =>
    api.GET("/api/v1/projects/{project}/tickets", { params: { path, query: { ...page, state } } }),
  );
  return (
    <Page
      title="Tickets"
      about="A ticket is a secret that lets a machine join this project, with the attributes that you choose."
      actions={isEnroller && <CreateButton dialog={<NewTicket />}>Create a ticket</CreateButton>}
    >
      <Choice label="State" {...filter} />
      <PagedTable
        label="Tickets"
        list={list}
        id={(ticket) => ticket.id}
        columns={{
          Ticket: (ticket) => <Link to={`${home}/tickets/${ticket.id}`}>{labelOf(ticket)}</Link>,
          Attributes: (ticket) => <Tags of={ticket.attributes} most={4} />,
          State: (ticket) => <Status state={ticket.state} />,
          Used: (ticket) => (
            <span className="unbroken">{`${number(ticket.used)} of ${number(ticket.usage_count)}`}</span>
          ),
          Created: (ticket) => <Time at={ticket.created_at} />,
          Expires: (ticket) => (
            <Time at={["active", "expired"].includes(ticket.state) ? ticket.expires_at : null} otherwise="–" />
          ),
        }}
        menu={(ticket) => [labelOf(ticket), actionsFor(ticket)]}
        empty={<Empty icon={TicketIcon} title={state ? `No ${state} tickets` : "No tickets yet"} />}
      />
    </Page>
  );
}

export function Ticket(): ReactNode {
  const { ticket: id = "" } = useParams();
  const { home, path: inProject, key } = useProject();
  const path = { ...inProject, ticket: id };
  const actionsFor = useTicketActions();
  const query = useQuery({
    queryKey: key("tickets", id),
    queryFn: () => call(api.GET("/api/v1/projects/{project}/tickets/{ticket}", { params: { path } })),
  });
  const redemptions = usePaged(key("tickets", id, "redemptions"), (page) =>
    api.GET("/api/v1/projects/{project}/tickets/{ticket}/redemptions", { params: { path, query: page } }),
  );
  return (
    <LoadedPage query={query} title="Ticket">
      {(ticket) => (
        <Page
          title={labelOf(ticket)}
          back={["Tickets", `${home}/tickets`]}
          actions={<ActionButtons actions={actionsFor(ticket)} />}
        >
          <Facts
            of={{
              State: <Status state={ticket.state} />,
              Used: `${number(ticket.used)} of ${number(ticket.usage_count)}`,
              Attributes: <Tags of={ticket.attributes} />,
              "Membership lasts": ticket.member_expires_in === null ? "No end" : duration(ticket.member_expires_in),
              Created: (
                <p>
                  <Time at={ticket.created_at} />, by <By author={ticket.created_by} />
                </p>
              ),
              Expiry: <Time at={ticket.expires_at} />,
              Revoked: ticket.revoked_at && <Time at={ticket.revoked_at} />,
              Id: <Copyable what="the id" text={ticket.id} isInline />,
            }}
          />
          <Section title="Redeemed by">
            <PagedTable
              label="Redemptions"
              list={redemptions}
              id={(use) => use.identifier + use.redeemed_at}
              columns={{
                Member: (use) => <MemberLink identifier={use.identifier} />,
                Identifier: (use) => <code>{use.identifier}</code>,
                When: (use) => <Time at={use.redeemed_at} />,
              }}
              empty={<Empty icon={TicketIcon} title="Nobody has redeemed it" />}
            />
          </Section>
        </Page>
      )}
    </LoadedPage>
  );
}
