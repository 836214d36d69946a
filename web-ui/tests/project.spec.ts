import { expect } from "@playwright/test";

import { identifier } from "./machine";
import { act, copy, dialog, goTo, HOME, row, submit, test } from "./rig";

const MARKUP = '<img src=x onerror="alert(1)">';

test("members are paged, searched, edited and banned, and their text stays text", async ({ owner: page, server }) => {
  const odd = { "<b>a name</b>": 'an "odd" value', [MARKUP]: MARKUP, empty: "", lines: "a\nb" };
  for (let number = 1; number <= 30; number++)
    await server.api("PUT", `members/${identifier(number)}`, {
      name: `node ${number}`,
      attributes: { team: number % 10 ? "blue" : "red" },
    });
  await server.api("PUT", `members/${identifier(99)}`, { name: MARKUP, attributes: odd });
  const rows = page.locator("tbody tr");

  await page.goto(`${server.url}${HOME}/members`);
  await expect(rows).toHaveCount(25);
  await submit(page, "Next");
  await expect(rows).toHaveCount(6);
  await page.reload();
  await page.getByRole("link", { name: "odd" }).click();
  await expect(rows).toHaveCount(1);
  await expect(rows).toContainText(MARKUP);
  await expect(page.locator("main img")).toHaveCount(0);

  await submit(await act(page, MARKUP, "Edit"), "Save", { "Relay that it may hold": "db" });
  await expect(rows).toContainText("and 1 more");
  expect((await server.api("GET", `members/${identifier(99)}`)).attributes).toEqual({ ...odd, "ockam-relay": "db" });

  await page.getByRole("searchbox").fill("team=red");
  await expect(rows).toHaveCount(3);
  await page.getByRole("searchbox").fill("team=red node 2");
  await expect(rows).toHaveCount(1);
  await submit(await act(page, "node 20", "Ban"), "Ban", { Reason: "stolen" });
  await expect(page.getByText("No member matches")).toBeVisible();
  await page.getByRole("link", { name: "Banned" }).click();
  await expect(row(page, "node 20")).toContainText("stolen");
  await submit(await act(page, "node 20", "Lift the ban"), "Lift the ban");
  await expect(page.getByText("Nobody is banned")).toBeVisible();
});

test("pages stay small with thousands of members", async ({ owner: page, server, machine }) => {
  await server.api("PUT", `members/${identifier(1)}`, { name: "needle" });
  await machine.sql(`
    WITH RECURSIVE crowd (number) AS (SELECT 1 UNION ALL SELECT number + 1 FROM crowd WHERE number < 5000)
    INSERT INTO members (project_id, identifier, attributes, added_at, author_user)
    SELECT project_id, randomblob(32), attributes, added_at, author_user FROM members, crowd`);
  await page.goto(server.url + HOME);
  const total = page.getByRole("link", { name: "Members online" });
  await expect(total).toContainText("0 of 5,001");
  await server.api("PUT", `members/${identifier(2)}`, {});
  await expect(total).toContainText("0 of 5,002");

  await total.click();
  await expect(page.locator("tbody tr")).toHaveCount(25);
  await page.getByRole("searchbox").fill("need");
  await expect(page.locator("tbody tr")).toHaveText([/needle/]);
});

test("a ticket is made by keyboard, shown once, redeemed and revoked", async ({ owner: page, server, machine }) => {
  await page.goto(`${server.url}${HOME}/tickets`);
  const create = page.getByRole("button", { name: "Create a ticket" });
  await create.press("Enter");
  await expect(page.getByLabel("Label")).toBeFocused();
  await page.keyboard.type("agents");
  await page.keyboard.press("Tab");
  await page.keyboard.type("ci");
  await page.getByLabel("Members that it admits").fill("2");
  await page.keyboard.press("Enter");
  const ticket = await copy(page, "the ticket");
  await page.keyboard.press("Escape");
  await expect(create).toBeFocused();
  await expect(page.locator("body")).not.toContainText(ticket);

  await page.getByRole("link", { name: "agents" }).click();
  await expect(page.getByText("Nobody has redeemed it")).toBeVisible();
  machine.run(`strop inlet --from 0 --via db --ticket '${ticket}'`);
  await expect(page.getByRole("table", { name: "Redemptions" })).toContainText("agents");
  await submit(page, "Revoke");
  await submit(dialog(page), "Revoke");
  await expect(page.locator(".status")).toHaveText("Revoked");
  expect(await server.api("GET", "members")).toMatchObject({ items: [{ attributes: { ci: "true" } }] });
});

test("the policy editor marks a fault, and shows who would be admitted", async ({ owner: page, server }) => {
  await server.api("PUT", `members/${identifier(1)}`, { name: "laptop", attributes: { app: "true" } });
  await server.api("PUT", `members/${identifier(2)}`, { name: "printer" });
  await page.goto(`${server.url}${HOME}/policies`);
  await page.getByRole("link", { name: "Create a policy" }).click();

  const editor = page.getByLabel("Admit members with");
  await editor.fill('city="🌍" and !app');
  await expect(page.locator("mark")).toHaveText("!");
  await expect(editor).toHaveAttribute("aria-invalid", "true");
  await editor.fill("app or role=admin");
  await expect(page.getByText("It admits 1 of 2 members")).toBeVisible();
  await expect(page.locator("tbody tr")).toContainText("laptop");

  await submit(page, "Save policy", { Relays: "a*b" });
  await expect(page.getByLabel("Relays", { exact: true })).toHaveAccessibleDescription(/at its end/);
  await submit(page, "Save policy", { Relays: "db/*" });
  await page.getByRole("link", { name: "db/*" }).click();
  await expect(editor).toHaveValue(/role/);
  await submit(page, "Delete");
  await submit(dialog(page), "Delete");
  await expect(page.getByText("No policies")).toBeVisible();
});

test("a space and a project are made, changed and deleted", async ({ owner: page, server }) => {
  await page.goto(`${server.url}/spaces`);
  await submit(page, "Create a space");
  await submit(dialog(page), "Create space", { Name: "lab" });
  await submit(page, "Create a project");
  await submit(dialog(page), "Create project", { Name: "staging" });
  await expect(page.getByRole("button", { name: "Project in lab" })).toBeVisible();

  await goTo(page, "Settings");
  await page.getByLabel("Credentials last").selectOption("5 minutes");
  await submit(page, "Save", { Name: "trial", "Shared relays": "web-*\n\ncache\n" });
  await expect(page.getByText("Settings saved")).toBeVisible();
  expect(await server.api("GET", "/projects/trial")).toMatchObject({
    credential_lifetime: 300,
    shared_relays: ["web-*", "cache"],
  });

  await expect(page.getByText("Of the project trial")).toBeVisible();
  await submit(page, "Rotate key");
  await submit(dialog(page), "Rotate key");
  await expect(page.getByText("Signing key rotated")).toBeVisible();
  expect(await server.api("GET", "/projects/trial")).not.toMatchObject({ signing_key_rotated_at: null });

  await submit(page, "Delete project");
  await submit(dialog(page), "Delete project", { "Type “trial” to confirm": "staging" });
  await expect(dialog(page).getByRole("alert")).toHaveText("That is not its name.");
  await submit(dialog(page), "Delete project", { "Type “trial” to confirm": "trial" });
  await expect(row(page, "lab")).toContainText("None");
});

test("a view says when it loads or fails, and live updates resume after a restart", async ({
  owner: page,
  server,
  machine,
}) => {
  const asked = new Promise<() => Promise<void>>((resolve) => {
    void page.route("**/tickets?*", (route) =>
      resolve(() => page.route("**/tickets?*", (next) => next.abort()).then(() => route.abort())),
    );
  });
  await page.goto(`${server.url}${HOME}/tickets`);
  const fail = await asked;
  await expect(page.getByRole("status", { name: "Loading" })).toBeVisible();
  await fail();
  await expect(page.getByRole("alert")).toContainText("The server does not answer");
  await page.unrouteAll({ behavior: "ignoreErrors" });
  await submit(page, "Try again");
  await expect(page.getByText("No tickets yet")).toBeVisible();

  await goTo(page, "Overview");
  await expect(page.locator(".status")).toHaveText("Live");
  await server.process.stop();
  await expect(page.locator(".status")).toHaveText("Reconnecting");
  await (await machine.serve(`--http ${new URL(server.url).host}`)).api("PUT", `members/${identifier(1)}`, {});
  await expect(page.getByRole("link", { name: "Members online" })).toContainText("0 of 1");
  await expect(page.locator(".status")).toHaveText("Live");
});
