import { expect } from "@playwright/test";

import { freePort } from "./machine";
import { act, becomeUser, dialog, goTo, HOME, row, submit, test } from "./rig";

const MARKUP = '<img src=x onerror="alert(1)">';

test("the audit is live, filtered and verified, and shows damage", async ({ page, machine }) => {
  const server = await machine.serve("--http 127.0.0.1:0 --allow-webhooks 127.0.0.1");
  await becomeUser(page, await server.ownerLink());
  await page.goto(`${server.url}${HOME}/audit`);
  await expect(page.getByText("verified records 1 to 1:")).toBeVisible();
  await server.ticket({ label: MARKUP });
  await expect(row(page, "ticket.issued")).toContainText("admin@localhost");
  await expect(row(page, "ticket.issued")).toContainText("<img src=x");
  await expect(page.getByText("verified records 1 to 2:")).toBeVisible();

  await row(page, "ticket.issued").getByRole("link").click();
  await expect(page.locator("tbody tr")).toHaveText([/ticket\.issued/]);
  await page.goBack();
  await expect(page.locator("tbody tr")).toHaveCount(2);
  await submit(page, "Filter", { Action: "project" });
  await expect(page.getByRole("table", { name: "Records" }).locator("tbody tr")).toHaveText([/project\.created/]);
  const download = page.waitForEvent("download");
  await page.getByRole("link", { name: "Export" }).click();
  await machine.run(`strop audit verify ${await (await download).path()}`).says(/Records: +2/);

  const url = `http://127.0.0.1:${await freePort()}/`;
  await page.getByRole("link", { name: "Webhooks" }).click();
  await submit(page, "Create a webhook");
  await submit(dialog(page), "Create webhook", { URL: url, Events: "none" });
  await expect(dialog(page)).toContainText("whsec_");
  await submit(dialog(page), "Done");
  await submit(await act(page, url, "Delete"), "Delete webhook");
  await expect(page.getByText("No webhooks")).toBeVisible();

  await goTo(page, "Audit trails");
  await page.getByRole("link", { name: "server", exact: true }).click();
  await expect(row(page, "session.started")).toBeVisible();

  await machine.sql("DELETE FROM audit_records WHERE number = 2");
  await page.reload();
  await expect(page.getByRole("alert")).toContainText("record 3 stands where record 2 should");
});

test("points are browsed as they come, and one is forgotten", async ({ owner: page, server }) => {
  await page.goto(`${server.url}${HOME}/points/settings`);
  await submit(page, "Add a group");
  await submit(dialog(page), "Save", { Name: "ops", "Who may read": "ops", "Who may write": "sensor" });
  await expect(row(page, "sensor")).toBeVisible();
  await submit(page, "Change");
  await submit(dialog(page), "Save", { "Most points": "7" });
  await expect(page.getByText("0 of 7")).toBeVisible();

  await goTo(page, "Points");
  await expect(page.getByText("No points yet")).toBeVisible();
  const { hash } = await server.api<{ hash: string }>("POST", "points", { place: "home:ops:/a", data: MARKUP });
  await server.api("POST", "points", { place: "home:pub:/b", data: "reply", links: [`prev:${hash}`] });
  await expect(page.locator("tbody tr")).toHaveText([/reply/, /<img src=x/]);
  await submit(page, "Filter", { Query: "colour=red" });
  await expect(page.getByRole("alert")).toContainText("the names are");
  await submit(page, "Filter", { Query: "home:ops" });
  await expect(page.locator("tbody tr")).toHaveCount(1);

  await page.getByRole("link", { name: hash.slice(0, 12) }).click();
  await expect(row(page, "reply")).toBeVisible();
  await expect(page.locator("main img")).toHaveCount(0);
  await submit(page, "Forget");
  await submit(dialog(page), "Forget point");
  await expect(page.getByRole("heading", { name: "Points", exact: true })).toBeVisible();
  await expect(page.locator("tbody tr")).toHaveText([/reply/]);
});
