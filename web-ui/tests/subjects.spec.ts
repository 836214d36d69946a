import { expect } from "@playwright/test";

import { HOME, row, test } from "./rig";

test("intents are shown by hash while they last, and their text stays text", async ({ owner, server, machine }) => {
  const receive = async (label: string, line: string) =>
    machine.run(`strop subject receive ${line} --ticket '${await server.ticket({ label })}'`);
  await owner.goto(`${server.url}${HOME}/subjects`);
  await expect(owner.getByText("No intents")).toBeVisible();

  const display = await receive("display", "temperature --announce '<img src=x>'");
  const archive = await receive("archive", "orders");
  await Promise.all([display.says(/is connected/), archive.says(/is connected/)]);
  await owner.reload();
  await expect(row(owner, "archive")).toContainText("Receives");
  await expect(row(owner, "display")).toContainText("<img src=x>");
  await expect(owner.locator("main")).not.toContainText("temperature");

  await row(owner, "display").getByRole("link").first().click();
  await expect(owner.locator("tbody tr")).toHaveCount(1);
  await display.stop();
  await expect(owner.getByText("No intents")).toBeVisible();
});
