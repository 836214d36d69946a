import { expect } from "@playwright/test";

import { identifier, type Machine, type Server } from "./machine";
import { HOME } from "./rig";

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
    relay: `${HOME}/relays/show?name=postgres`,
    policy: `${HOME}/policies/show?pattern=postgres`,
  };
}
