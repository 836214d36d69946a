import { expect } from "@playwright/test";

import { freePort } from "./machine";
import { goTo, HOME, setPassword, submit, test } from "./rig";

test("a chosen theme overrides the system's, and outlasts a reload", async ({ owner: page, server }) => {
  await page.goto(`${server.url}/spaces`);
  await expect(page.locator("body")).toHaveCSS("background-color", "rgb(255, 255, 255)");
  await submit(page, "admin@localhost");
  await page.getByRole("menuitemradio", { name: "Dark theme" }).click();
  await page.reload();
  await expect(page.locator("body")).toHaveCSS("background-color", "rgb(19, 21, 23)");
});

test("a project's links fit a laptop, and the server's unfold", async ({ owner: page, server }) => {
  await page.goto(server.url + HOME);
  const [fold, tokens] = [page.locator(".side summary"), page.getByRole("link", { name: "API tokens" })];
  await expect(page.getByRole("link", { name: "Settings" })).toBeInViewport({ ratio: 1 });
  await expect(fold).toBeInViewport({ ratio: 1 });
  await expect(tokens).toBeHidden();
  await fold.press("Enter");
  await tokens.click();
  await page.reload();
  await expect(page.getByRole("link", { name: "Settings" })).toBeAttached();
  await expect(tokens).toBeInViewport();
});

test("the console works below the path of its public URL", async ({ page, machine }) => {
  const host = `127.0.0.1:${await freePort()}`;
  const server = await machine.serve(`--http ${host} --public-url http://${host}/net`);
  // This does what a proxy would.
  await page.route("**", (route) => {
    const url = route.request().url();
    return url.startsWith(`${server.url}/`) ? route.continue({ url: url.replace("/net/", "/") }) : route.abort();
  });
  await setPassword(page, await server.ownerLink());
  await expect(page.locator(".status")).toHaveText("Live");
  await goTo(page, "Members");
  await page.reload();
  await expect(page.getByText("No members yet")).toBeVisible();
  expect(page.url()).toContain("/net/projects/");
});
