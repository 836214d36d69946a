import { readFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";

import { expect } from "@playwright/test";

import { echoes, freePort, identifier } from "./machine";
import { INFLUXDB, plantLease, startInfluxdb } from "./outside";
import { act, becomeUser, copy, dialog, goTo, HOME, row, submit, test } from "./rig";

test("an inlet serves TLS that the downloaded authority verifies", async ({ owner: page, server, machine }) => {
  await page.goto(`${server.url}${HOME}/addons`);
  await submit(page, "Set it up");
  await submit(dialog(page), "Save", { Names: "no/name" });
  await expect(page.getByLabel("Names")).toHaveAccessibleDescription(/host names/);
  await submit(dialog(page), "Save", { Names: "shop.test\n127.0.0.1" });
  await expect(page.locator(".tag")).toHaveText(["127.0.0.1", "shop.test"]);
  const download = page.waitForEvent("download");
  await page.getByRole("link", { name: "Download the certificate" }).click();
  const ca = readFileSync(await (await download).path());

  await page.getByRole("link", { name: "Create its ticket" }).click();
  await submit(page, "Create a ticket");
  await page.getByLabel("TLS certificate").check();
  await submit(dialog(page), "Create ticket");
  const [port, ticket] = [await freePort(), await copy(page, "the ticket")];
  machine.run(
    `strop outlet --to ${await machine.echo()} --relay web --ticket '${await server.ticket({ relay: "web" })}'`,
  );
  machine.run(`strop inlet --tls --from ${port} --via web --ticket '${ticket}'`);
  await expect
    .poll(() => {
      const socket = connect({ host: "127.0.0.1", port, servername: "shop.test", ca });
      return echoes(socket.on("error", () => socket.destroy()));
    })
    .toBe(true);
});

test("a certificate of one's own replaces the authority, and is deleted", async ({ owner: page, server, machine }) => {
  await server.api("PUT", "addons/tls", {});
  await machine.finish(
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=own " +
      "-addext subjectAltName=DNS:own.test -keyout key.pem -out chain.pem",
  );
  const pem = (name: string) => readFileSync(join(machine.home, `${name}.pem`), "utf8");

  await page.goto(`${server.url}${HOME}/addons`);
  await submit(page, "Change");
  await expect(dialog(page)).toContainText("replace the present authority for good");
  await page.getByRole("radio", { name: "Your own certificate" }).click();
  await submit(dialog(page), "Save", { "Certificate chain": pem("key"), "Private key": pem("key") });
  await expect(page.getByLabel("Certificate chain")).toHaveAccessibleDescription(/holds a private key/);
  await submit(dialog(page), "Save", { "Certificate chain": pem("chain") });
  await expect(page.locator(".tag")).toHaveText(["own.test"]);

  await submit(page, "Delete");
  await submit(dialog(page), "Delete addon");
  await expect(page.getByText("Not set up")).toBeVisible();
  expect(await server.api("GET", "addons")).toMatchObject({ tls: null });
});

test("an identity provider is set up, changed and deleted", async ({ page, machine }) => {
  const url = `http://127.0.0.1:${await freePort()}`;
  const server = await machine.serve(`--http 127.0.0.1:0 --allow-outbound ${url}`);
  await becomeUser(page, await server.ownerLink());
  await page.goto(`${server.url}${HOME}/addons/okta`);
  await submit(page, "Set it up");
  await expect(page.getByLabel("Tenant's URL")).toHaveAccessibleDescription(`It must be at ${url}.`);
  const passed = "Claims to pass on as attributes";
  await submit(dialog(page), "Save", { "Tenant's URL": url, "Client id": "devices", [passed]: "ockam-role" });
  await expect(page.getByLabel(passed)).toHaveAccessibleDescription(/cannot come from a claim/);
  await submit(dialog(page), "Save", { [passed]: "email, groups" });
  await expect(page.getByText("Everyone with an account there")).toBeVisible();

  await submit(page, "Change");
  await page.getByRole("radio", { name: "Another OpenID provider" }).click();
  await page.getByLabel("Membership lasts").selectOption("1 day");
  await submit(dialog(page), "Save", {
    "Client secret": "hush",
    "Further scopes": "groups",
    "Name of claim 1": "groups",
    "Value of claim 1": "ops",
  });
  await expect(page.getByText("groups=ops")).toBeVisible();
  expect((await server.api("GET", "addons")).okta).toEqual({
    url,
    discovery: true,
    client_id: "devices",
    certificate: null,
    attributes: ["email", "groups"],
    claims: { groups: "ops" },
    scopes: ["groups"],
    member_lifetime: 86400,
  });

  await submit(page, "Delete");
  await submit(dialog(page), "Delete addon");
  await expect(page.getByText("Not set up")).toBeVisible();
});

test("InfluxDB is set up, and a lease is revoked there", async ({ page, machine }) => {
  const { url, calls } = await startInfluxdb(machine);
  const server = await machine.serve(`--http 127.0.0.1:0 --allow-outbound ${url}`);
  await becomeUser(page, await server.ownerLink());
  await page.goto(`${server.url}${HOME}/addons/influxdb`);
  await submit(page, "Set it up");
  await submit(dialog(page), "Save", {
    URL: url,
    "Organization's id": INFLUXDB.org_id,
    Token: "operator-secret",
    "Permissions of a leased token": JSON.stringify(INFLUXDB.permissions),
    "Who may lease": "sensor and",
  });
  await expect(page.getByLabel("Who may lease")).toHaveAttribute("aria-invalid", "true");
  await submit(dialog(page), "Save", { "Who may lease": "sensor" });
  await expect(page.getByText("No leases")).toBeVisible();
  expect(await server.api("GET", "addons")).toMatchObject({
    influxdb: { ...INFLUXDB, url, allow: "sensor", managers: null, lease_lifetime: 10800 },
  });

  await server.api("PUT", `members/${identifier(1)}`, { name: "thermometer" });
  await plantLease(machine, identifier(1), "0123abcd");
  await page.reload();
  await expect(row(page, "0123abcd")).toContainText("thermometer");
  await submit(await act(page, "0123abcd", "Revoke"), "Revoke");
  await expect(page.getByText("No leases")).toBeVisible();
  expect(calls).toEqual(["DELETE /api/v2/authorizations/0123abcd Token operator-secret"]);

  await submit(page, "Delete");
  await submit(dialog(page), "Delete addon");
  await expect(page.getByText("Not set up")).toBeVisible();
});

test("the endpoints are the server's, and the WebSocket lets a node in", async ({ owner: page, server, machine }) => {
  await page.goto(server.url + HOME);
  await goTo(page, "Endpoints");
  const { tcp } = await server.api<{ tcp: string }>("GET", "/endpoints");
  const ways = page.getByRole("definition");
  await expect(ways).toContainText([tcp, "/websocket", "--rendezvous"]);
  await expect(page.getByText("No host is allowed")).toBeVisible();

  const url = await ways.nth(1).locator(".copyable code").innerText();
  const ticket = await server.ticket({ relay: "db" });
  machine.run(
    `strop outlet --to ${await machine.echo()} --relay db --transport websocket --server-url ${url} --ticket '${ticket}'`,
  );
  await goTo(page, "Relays");
  await expect(page.getByRole("link", { name: "db", exact: true })).toBeVisible();
});
