import { CircleCheck, Wrench } from "lucide-react";
import type { ReactNode } from "react";
import { Link } from "react-router";

import { api, sentence, type Schemas } from "../api/client";
import { usePaged } from "../api/lists";
import { useProject } from "../api/project";
import { count, nameOf } from "../format";
import { Page } from "../ui/Page";
import { Empty, Loaded } from "../ui/states";
import { Pager } from "../ui/Table";
import { Prose, Time } from "../ui/text";
import { MemberLink } from "./links";

type Refusal = Schemas["Refusal"];

const ATTEMPTS: Record<Refusal["attempt"], string> = {
  enroll: "join",
  get_credential: "get a credential",
  issue_ticket: "issue a ticket",
  manage_members: "manage members",
  connect: "connect",
  register_relay: "register the relay",
  reach_relay: "reach the relay",
};

/** After these, the identity has no member's page to lead to. */
const OUTSIDERS: Refusal["cause"][] = ["banned", "not_a_member"];

/** The page on which each cause can be put right. */
const PLACES: Partial<Record<Refusal["cause"], string>> = {
  ticket_unknown: "tickets",
  ticket_spent: "tickets",
  ticket_expired: "tickets",
  ticket_revoked: "tickets",
  token_refused: "issuers",
  not_a_member: "tickets",
  banned: "members/banned",
  policy: "policies",
  no_such_relay: "relays",
  limit: "settings",
};

export function Refusals(): ReactNode {
  return (
    <Page title="Refusals" about="What this project turned away in the last 7 days, why, and what to do about it.">
      <RefusalList />
    </Page>
  );
}

export function RefusalList({ identifier }: { identifier?: string }): ReactNode {
  const { path, key } = useProject();
  const list = usePaged(key("refusals", identifier), (page) =>
    api.GET("/api/v1/projects/{project}/refusals", { params: { path, query: { ...page, identifier } } }),
  );
  return (
    <Loaded query={list.query}>
      {({ items, next }) => (
        <>
          {items.length === 0 ? (
            <Empty icon={CircleCheck} title="Nothing was refused">
              A refusal by an outlet&apos;s own <code>--allow</code> is only in that node&apos;s log.
            </Empty>
          ) : (
            <ul className="refusals card">
              {items.map((refusal) => (
                <Entry key={refusal.id} refusal={refusal} />
              ))}
            </ul>
          )}
          <Pager label="Refusals" cursor={list.cursor} next={next} />
        </>
      )}
    </Loaded>
  );
}

function Entry({ refusal }: { refusal: Refusal }): ReactNode {
  const { home } = useProject();
  const place = PLACES[refusal.cause];
  const isMember = refusal.known && !OUTSIDERS.includes(refusal.cause);
  return (
    <li>
      <div className="row apart">
        <strong title={refusal.identifier}>
          {isMember ? (
            <MemberLink identifier={refusal.identifier} name={refusal.name} />
          ) : (
            `${refusal.known ? "" : "The stranger "}${nameOf(refusal)}`
          )}{" "}
          could not {ATTEMPTS[refusal.attempt]} {refusal.relay}
        </strong>
        <small>
          <Time at={refusal.last_at} /> · {count(refusal.count, "time")} · from {refusal.remote_address}
        </small>
      </div>
      <p>
        <Prose text={sentence(refusal.detail)} />
      </p>
      <p className="cure">
        <Wrench aria-label="Cure" role="img" />
        <span>
          <Prose text={sentence(refusal.cure)} />{" "}
          {place && <Link to={`${home}/${place}`}>Go to {place.replace("members/banned", "bans")}</Link>}
        </span>
      </p>
    </li>
  );
}
