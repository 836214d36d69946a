import { expect } from "@playwright/test";

import { identifier } from "./machine";
import { act, HOME, row, submit, test } from "./rig";

test("a quota is set on a space, changed for a project and inherited again", async ({ owner: page, server }) => {
  await server.api("PUT", `members/${identifier(1)}`, {});
  const cells = row(page, "Members").getByRole("cell");

  await page.goto(`${server.url}/spaces/default`);
  await submit(await act(page, "members", "Change"), "Save", { Limit: "5" });
  await expect(cells).toContainText(["Members", "5", "This space"]);

  await page.goto(`${server.url}${HOME}/settings`);
  await expect(cells).toContainText(["Members", "1", "5", "The space"]);
  await submit(await act(page, "members", "Change"), "Save", { Limit: "7" });
  await expect(cells).toContainText(["Members", "1", "7", "This project"]);
  await submit(await act(page, "members", "Inherit"), "Inherit");
  await expect(cells).toContainText(["Members", "1", "5", "The space"]);
});
