import { join } from "node:path";

import { expect } from "@playwright/test";

import { act, becomeUser, copy, dialog, goTo, HOME, PASSWORD, row, setPassword, submit, test } from "./rig";
import { SCENE_OPTIONS, stageScene } from "./scene";

const COLLEAGUE = "colleague@example.com";

test("signing in leads on to the device that asks, and signing out ends the session", async ({
  owner: page,
  server,
  machine,
}) => {
  await page.goto(`${server.url}/account`);
  await submit(page, "admin@localhost");
  await page.getByRole("menuitem", { name: "Sign out" }).click();
  await page.waitForURL("**/sign-in");

  const login = machine.run(`strop login ${server.url}`);
  const code = await login.says(/\b([A-Z]{4}-[A-Z]{4})\b/);
  await page.goto(`${server.url}/device?code=${code}`);
  await submit(page, "Sign in", { "Email address": "admin@localhost", Password: "not the password" });
  await expect(page.getByRole("alert")).toBeVisible();
  await submit(page, "Sign in", { Password: PASSWORD });
  await expect(page.getByRole("definition")).toHaveText([
    "strop login",
    "127.0.0.1",
    /now|ago/,
    "admin@localhost",
    code,
  ]);
  await submit(page, "Approve");
  await expect(page.getByRole("heading")).toHaveText("Approved");
  expect((await login.ended)[0]).toBe(0);
  expect(await page.context().cookies()).toMatchObject([{ httpOnly: true, sameSite: "Lax" }]);
});

test("an identity provider signs a person in", async ({ page, machine }) => {
  const provider = machine.run(`node '${join(import.meta.dirname, "../../tests/js/identity-provider.js")}'`);
  const issuer = await provider.says(/issuer (\S+)\n/);
  const server = await machine.serve(
    `--http 127.0.0.1:0 --oidc-issuer ${issuer} --oidc-client-id strop --oidc-client-secret 'test secret' --oidc-role domain:example.com=viewer@default`,
  );
  provider.child.stdin.write(`${server.url}/sign-in/oidc/callback\n`);
  await provider.says(/^up$/m);
  // This provider has no form: a hint in its URL says who is there.
  await page.route("**/sign-in/oidc?*", async (route) => {
    const response = await route.fetch({ maxRedirects: 0 });
    const hint = new URLSearchParams({
      login_hint: JSON.stringify({ sub: "1", email: COLLEAGUE, email_verified: true }),
    });
    await route.fulfill({ response, headers: { location: `${response.headers().location ?? ""}&${hint}` } });
  });

  await page.goto(`${server.url}/account`);
  await page.getByRole("link", { name: "Sign in with" }).click();
  await expect(page.getByText("Viewer of the space default, from the identity provider")).toBeVisible();
});

test("an invited person gets an account and a role, and loses the role at once", async ({ owner: page, server }) => {
  await page.goto(`${server.url}${HOME}/people`);
  await submit(page, "Invite someone");
  await page.getByLabel("Role", { exact: true }).selectOption("enroller");
  await submit(dialog(page), "Invite", { "Email address": COLLEAGUE });
  await setPassword(page, await copy(page, "the link"));

  await page.getByRole("link", { name: "See the invitation" }).click();
  await submit(page, "Accept");
  await submit(dialog(page), "Accept");
  await goTo(page, "People");
  await expect(row(page, COLLEAGUE)).toContainText("Enroller");
  await goTo(page, "Connect a service");
  await server.api("DELETE", `roles/${COLLEAGUE}`);
  await expect(page.getByText("Not found")).toBeVisible();
});

test("an owner adds, promotes and deletes a user, and changes a password", async ({ owner: page, server }) => {
  await page.goto(`${server.url}/users`);
  await submit(page, "Add a user");
  await submit(dialog(page), "Add user", { "Email address": COLLEAGUE });
  await submit(dialog(page), "Done");
  await submit(await act(page, COLLEAGUE, "Make owner"), "Make owner");
  await expect(row(page, COLLEAGUE)).toContainText("Owner");
  await submit(await act(page, COLLEAGUE, "Delete"), "Delete user");
  await expect(page.locator("tbody tr")).toHaveCount(1);

  await page.goto(`${server.url}/change-password`);
  await submit(page, "Change password");
  await submit(dialog(page), "Change password", { "Current password": PASSWORD, "New password": "short" });
  await expect(page.getByLabel("New password")).toHaveAttribute("aria-invalid", "true");
  await submit(dialog(page), "Change password", { "New password": "some other words entirely" });
  await expect(page.getByText("Password changed")).toBeVisible();
});

test("an API token is shown once, and works until it is revoked", async ({ owner: page, server }) => {
  await page.goto(`${server.url}/tokens`);
  await submit(page, "Create a token");
  await submit(dialog(page), "Create token", { Name: "deploy" });
  const headers = { authorization: `Bearer ${await copy(page, "the token")}` };
  const status = async (method: string) =>
    (await fetch(`${server.url}/api/v1${HOME}/tickets`, { method, headers })).status;
  expect([await status("GET"), await status("POST")]).toEqual([200, 403]);

  await submit(page, "Done");
  await submit(await act(page, "deploy", "Revoke"), "Revoke");
  await expect(row(page, "deploy")).toHaveCount(0);
  expect(await status("GET")).toBe(401);
});

test("a viewer sees no control that would fail", async ({ page, machine }) => {
  const server = await machine.serve(`--http 127.0.0.1:0 ${SCENE_OPTIONS}`);
  const { webhooks = "", ...details } = await stageScene(server, machine);
  const { link } = await server.api<{ link: string }>("POST", "/users", { email: COLLEAGUE });
  await server.api("PUT", `/spaces/default/roles/${COLLEAGUE}`, { role: "viewer" });
  await becomeUser(page, link);
  const refused: string[] = [];
  page.on("response", (response) => {
    if (response.status() === 403) refused.push(response.url());
  });

  await page.goto(server.url + HOME);
  const links = page.getByRole("navigation", { name: "Project" }).getByRole("link");
  await expect(links.first()).toHaveText("Overview");
  await expect(
    page.getByRole("link", { name: /^(Connect a service|Users|Servers|Audit trails)$/, includeHidden: true }),
  ).toHaveCount(0);
  const listed = await links.evaluateAll((all: HTMLAnchorElement[]) => all.map((link) => link.pathname));
  for (const path of [...listed, ...Object.values(details), "/endpoints"]) {
    await page.goto(server.url + path);
    await expect(page.locator("main .card:not(.loading)").first()).toBeVisible();
    await expect(page.locator(".loading")).toHaveCount(0);
    const controls = page
      .locator("main :is(.button, form)")
      .and(page.locator(':not([aria-label^="Copy"], [role=search], [download])'));
    await expect(controls.filter({ hasNotText: /^(Next|Previous|Filter)$/ }), path).toHaveCount(0);
  }
  for (const path of [`${HOME}/connect`, "/users"]) {
    await page.goto(server.url + path);
    await expect(page.getByRole("heading")).toHaveText("No access");
  }
  await page.goto(server.url + webhooks);
  await expect(page.getByText("Nothing that you may see")).toBeVisible();
  await expect(page.getByRole("link", { name: "Webhooks" })).toHaveCount(0);
  expect(refused).toEqual([]);
});
