// Every page inside the frame, in the sidebar's order. A page with a `link` has an entry there.

import {
  BadgeCheck,
  Blocks,
  Boxes,
  Cable,
  Contact,
  KeyRound,
  LayoutDashboard,
  Mail,
  Monitor,
  Network,
  OctagonX,
  Puzzle,
  Radio,
  ScrollText,
  Server,
  Settings as SettingsIcon,
  ShieldCheck,
  Ticket as TicketIcon,
  Users as UsersIcon,
  Waypoints,
  type LucideIcon,
} from "lucide-react";
import type { ComponentType } from "react";

import type { Role } from "./api/session";
import { OtherAudit, ProjectAudit, Trails } from "./audit/Audit";
import { Influxdb } from "./project/addons/Influxdb";
import { Okta } from "./project/addons/Okta";
import { Tls } from "./project/addons/Tls";
import { Connect } from "./project/connect/Connect";
import { Issuer, Issuers } from "./project/issuers/Issuers";
import { LedgerSettings } from "./project/ledger/LedgerSettings";
import { Point } from "./project/ledger/Point";
import { Points } from "./project/ledger/Points";
import { Bans } from "./project/members/Bans";
import { Member } from "./project/members/Member";
import { Members } from "./project/members/Members";
import { Overview } from "./project/overview/Overview";
import { People } from "./project/People";
import { Policies } from "./project/policies/Policies";
import { EditPolicy, NewPolicy } from "./project/policies/PolicyEditor";
import { Refusals } from "./project/Refusals";
import { Relay, Relays } from "./project/Relays";
import { Settings } from "./project/Settings";
import { Subjects } from "./project/Subjects";
import { Ticket, Tickets } from "./project/tickets/Tickets";
import { Account } from "./server/Account";
import { Endpoints } from "./server/Endpoints";
import { Invitations } from "./server/Invitations";
import { Servers } from "./server/Servers";
import { Space, Spaces } from "./server/Spaces";
import { Tokens } from "./server/Tokens";
import { User, Users } from "./server/Users";

export interface PageEntry {
  path: string;
  view: ComponentType;
  link?: [label: string, icon: LucideIcon];
  /** The least role that may open it: in the project, or `owner` for the server's pages. */
  needs?: Role;
}

/** Below `/projects/:project/`, by the sidebar's headings. The first group has none. */
export const PROJECT_PAGES: Record<string, PageEntry[]> = {
  "": [
    { path: "", view: Overview, link: ["Overview", LayoutDashboard] },
    { path: "connect", view: Connect, link: ["Connect a service", Cable], needs: "enroller" },
  ],
  Access: [
    { path: "members", view: Members, link: ["Members", Monitor] },
    { path: "members/banned", view: Bans },
    { path: "members/:identifier", view: Member },
    { path: "tickets", view: Tickets, link: ["Tickets", TicketIcon] },
    { path: "tickets/:ticket", view: Ticket },
    { path: "issuers", view: Issuers, link: ["Workload issuers", BadgeCheck] },
    { path: "issuers/:issuer", view: Issuer },
    { path: "policies", view: Policies, link: ["Policies", ShieldCheck] },
    { path: "policies/new", view: NewPolicy, needs: "admin" },
    { path: "policies/show", view: EditPolicy },
    { path: "refusals", view: Refusals, link: ["Refusals", OctagonX] },
  ],
  Traffic: [
    { path: "relays", view: Relays, link: ["Relays", Waypoints] },
    { path: "relays/show", view: Relay },
    { path: "subjects", view: Subjects, link: ["Subjects", Radio] },
    { path: "points", view: Points, link: ["Points", Blocks] },
    { path: "points/settings", view: LedgerSettings },
    { path: "points/:hash", view: Point },
  ],
  Project: [
    { path: "people", view: People, link: ["People", UsersIcon] },
    { path: "addons", view: Tls, link: ["Addons", Puzzle] },
    { path: "addons/okta", view: Okta },
    { path: "addons/influxdb", view: Influxdb },
    { path: "audit", view: ProjectAudit, link: ["Audit", ScrollText] },
    { path: "audit/:tab", view: ProjectAudit },
    { path: "settings", view: Settings, link: ["Settings", SettingsIcon] },
  ],
};

/** Below `/`. */
export const SERVER_PAGES: PageEntry[] = [
  { path: "spaces", view: Spaces, link: ["Spaces and projects", Boxes] },
  { path: "spaces/:space", view: Space },
  { path: "users", view: Users, link: ["Users", Contact], needs: "owner" },
  { path: "users/:user", view: User, needs: "owner" },
  { path: "servers", view: Servers, link: ["Servers", Server], needs: "owner" },
  { path: "endpoints", view: Endpoints, link: ["Endpoints", Network] },
  { path: "audit", view: Trails, link: ["Audit trails", ScrollText], needs: "owner" },
  { path: "audit/:trail/:tab?", view: OtherAudit },
  { path: "tokens", view: Tokens, link: ["API tokens", KeyRound] },
  { path: "invitations", view: Invitations, link: ["Invitations", Mail] },
  { path: "account", view: Account },
];
