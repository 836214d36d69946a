import { expect } from "@playwright/test";

import { dial, echoes } from "./machine";
import { act, describeService, goTo, HOME, row, runBothEnds, setPassword, submit, test } from "./rig";

test("from the first link to a working portal, and to its end", async ({ page, server, machine }) => {
  await setPassword(page, await server.ownerLink());
  await page.getByRole("main").getByRole("link", { name: "Connect a service" }).click();
  let loads = 0;
  page.on("load", () => loads++);

  const port = await describeService(page, machine, "orders");
  await runBothEnds(page, (command) => machine.run(command));
  const connection = dial(port);
  expect(await echoes(connection, 300_000)).toBe(true);
  await expect(page.getByText("Bytes are flowing").locator("..")).toContainText(
    /3\d\d(\.\d)? kB to the service and 3\d\d(\.\d)? kB back/,
  );

  await page.getByRole("link", { name: "See it on the map" }).click();
  await expect(page.locator(".map .node")).toHaveText(["orders inlet", /^orders/, "orders outlet"]);
  await expect(page.getByRole("link", { name: "Members online" })).toContainText("2 of 2");
  await expect(page.getByRole("figure", { name: "Traffic" })).toContainText(/6\d\d(\.\d)? kB in all/);
  await expect(page.getByRole("figure", { name: "Enrollments" })).toContainText("2 in all");

  await goTo(page, "Members");
  const confirmation = await act(page, "orders inlet", "Remove");
  expect(await echoes(connection)).toBe(true);
  await submit(confirmation, "Remove");
  await expect(confirmation).toHaveCount(0);
  await expect(row(page, "orders inlet")).toHaveCount(0);
  expect(await echoes(connection)).toBe(false);
  expect(await echoes(dial(port))).toBe(false);

  await goTo(page, "Overview");
  await expect(page.locator(".map .node").first()).toHaveText("No clients");
  await goTo(page, "Refusals");
  await expect(page.getByRole("main").getByRole("listitem").first()).toContainText("give it a new ticket");
  await goTo(page, "Relays");
  await submit(await act(page, "orders", "Evict"), "Evict");
  await expect(page.getByText("Relay evicted")).toBeVisible();
  expect(loads).toBe(0);
});

test("a command holds nothing but checked values, and its ticket shows once", async ({ owner: page, server }) => {
  await page.goto(`${server.url}${HOME}/connect?name=db&to=1;reboot&from=2&outlet=a&inlet=b`);
  await submit(page, "Get the commands", { "Name of the service": "db; reboot", "Its port": "5432" });
  await expect(page.getByLabel("Name of the service")).toHaveAccessibleDescription(/use letters, digits/);
  await submit(page, "Get the commands", { "Name of the service": "db", "Its port": "65536" });
  await expect(page.getByLabel("Its port")).toHaveAccessibleDescription(/from 1 to 65535/);
  expect(await server.api("GET", "tickets")).toMatchObject({ items: [] });

  await submit(page, "Get the commands", { "Its port": "5432" });
  await expect(page.getByText("strop inlet --from 15432 --via db --allow db-outlet")).toBeVisible();
  await page.reload();
  await expect(page.getByText("it was shown only once")).toHaveCount(2);
  await expect(page.getByRole("button", { name: "Copy" })).toHaveCount(0);
});
