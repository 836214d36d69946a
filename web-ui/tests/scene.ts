import { expect } from "@playwright/test";

import { identifier, type Machine, type Server } from "./machine";
import { INFLUXDB, plantLease, Platform } from "./outside";
import { HOME } from "./rig";

/** The scene's addons name this host. Nothing calls it while their test lasts. */
const ELSEWHERE = "http://127.0.0.1:1";

/** What the scene's server must be started with. */
export const SCENE_OPTIONS = `--allow-outbound ${ELSEWHERE} --allow-webhooks 127.0.0.1 --rendezvous 127.0.0.1:0`;

/** Puts something on every page. Returns the paths of a project's pages that the sidebar does not list. */
export async function stageScene(server: Server, machine: Machine): Promise<Record<string, string>> {
  const port = await machine.echo();
  const start = async (command: string, label: string, attributes: object, relay?: string) =>
    machine.run(`strop ${command} --ticket '${await server.ticket({ label, attributes, relay })}'`);
  await server.api("PUT", "policies/postgres", { allow: "app or role=admin" });
  await start(`outlet --to ${port} --relay postgres`, "orders database", { db: "true", region: "eu-west" }, "postgres");
  await start(`outlet --to ${port} --relay grafana`, "monitoring", { team: "platform" }, "grafana");
  await start("inlet --from 0 --via postgres", "checkout service", { app: "true", team: "payments" });
  await start("inlet --from 0 --via postgres", "on-call laptop", { role: "admin" });
  await start("inlet --from 0 --via postgres", "build agent", { ci: "true" });
  await start("subject receive temperature --announce room=lobby", "lobby display", { display: "true" });

  const member = identifier(0x5c);
  await server.api("PUT", `members/${member}`, {
    name: "a name that is long enough to need a second line in any narrow column",
    attributes: { note: "x".repeat(90) },
    expires_in: 86400,
  });
  await server.api("PUT", `bans/${identifier(0xe7)}`, { reason: "The laptop was stolen" });
  await server.ticket({ label: "spare agents", attributes: { ci: "true" }, usage_count: 20, expires_in: 86400 });
  await server.api("POST", "/users", { email: "operator@example.com" });
  await server.api("PUT", "roles/operator@example.com", { role: "enroller" });
  await server.api("POST", "invitations", { email: "auditor@example.com", role: "viewer" });
  await server.api("PUT", "groups/telemetry", { read: "role=admin", write: "app" });
  const point = await server.api<{ hash: string }>("POST", "points", { place: "home:pub:/lamp", data: "on" });
  await server.api("POST", "points", { place: "home:pub:/lamp", data: "off", links: [`prev:${point.hash}`] });
  await server.api("POST", `/audit/${(await server.api<{ id: string }>("GET", HOME)).id}/webhooks`, {
    url: `${ELSEWHERE}/hooks/strop`,
    events: ["project.deleted"],
  });

  await server.api("PUT", "issuers/pods", {
    url: Platform.URL,
    audience: "strop.example.com",
    claims: { "/kubernetes.io/namespace": "shop" },
    attributes: { app: "true", pod: "{/kubernetes.io/pod/name}" },
    keys: new Platform().keys,
  });
  await server.api("PUT", "addons/tls", {});
  await server.api("PUT", "addons/okta", {
    settings: { url: ELSEWHERE, client_id: "devices", attributes: ["email", "groups"], claims: { groups: "ops" } },
  });
  await server.api("PUT", "addons/influxdb", { token: "secret", settings: { url: ELSEWHERE, ...INFLUXDB } });
  await plantLease(machine, member, "0e5f1c2a9b7d3000");

  await expect
    .poll(() => server.api("GET", "overview"))
    .toMatchObject({ relays: 3, pairings: 2, last_refusal_at: expect.any(String) });
  const { items } = await server.api<{ items: { id: string }[] }>("GET", "tickets?state=spent");
  return {
    bans: `${HOME}/members/banned`,
    member: `${HOME}/members/${member}`,
    ticket: `${HOME}/tickets/${items[0]?.id ?? ""}`,
    point: `${HOME}/points/${point.hash}`,
    groups: `${HOME}/points/settings`,
    proof: `${HOME}/audit/proof`,
    webhooks: `${HOME}/audit/webhooks`,
    issuer: `${HOME}/issuers/pods`,
    "identity provider": `${HOME}/addons/okta`,
    influxdb: `${HOME}/addons/influxdb`,
    relay: `${HOME}/relays/show?name=postgres`,
    policy: `${HOME}/policies/show?pattern=postgres`,
  };
}
