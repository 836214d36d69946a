// Every page, in both themes and at a phone's width. Those in the sidebar are found there.

import { AxeBuilder } from "@axe-core/playwright";
import { expect, type Page } from "@playwright/test";

import { act, describeService, dialog, HOME, setPassword, submit, test } from "./rig";
import { SCENE_OPTIONS, stageScene } from "./scene";

const DESKTOP = { width: 1280, height: 800 };
const PHONE = { width: 360, height: 740 };

test.use({ serveWith: SCENE_OPTIONS });

test("every page is accessible, and fits a phone", async ({ owner: page, server, machine }) => {
  const details = await stageScene(server, machine);
  await page.goto(server.url + HOME);
  await expect(page.getByRole("link", { name: "Overview" })).toBeVisible();
  const links = page.locator(".side nav a");
  const listed = await links.evaluateAll((all: HTMLAnchorElement[]) =>
    all.map((link) => [link.text, link.pathname] as const),
  );
  const others = {
    "new policy": `${HOME}/policies/new`,
    space: "/spaces/default",
    user: "/users/operator@example.com",
    account: "/account",
    "server audit": "/audit/server",
  };
  for (const [name, path] of [...listed, ...Object.entries({ ...details, ...others })]) {
    await page.goto(server.url + path);
    await expect(page.locator("main .card:not(.loading)").first()).toBeVisible();
    await expect(page.getByText(/^(Not found|This could not be loaded)$/), name).toHaveCount(0);
    await inspect(page, name);
  }

  await page.goto(`${server.url}${HOME}/members`);
  await expect(await act(page, "build agent", "Ban")).toBeVisible();
  await inspect(page, "confirmation");
  await page.setViewportSize(PHONE);
  await submit(dialog(page), "Cancel");
  await submit(page, "Navigation");
  await expect(page.getByRole("button", { name: "admin@localhost" })).toBeInViewport();
  await page.getByRole("link", { name: "Tickets" }).click();
  await submit(page, "Create a ticket");
  await inspect(page, "new ticket");
  await submit(dialog(page), "Create ticket");
  await expect(page.getByText("Copy the ticket now")).toBeVisible();
  await inspect(page, "secret");
});

test("so are the forms of issuers and addons", async ({ owner: page, server }) => {
  for (const [name, path, button] of [
    ["issuer", "issuers", "Trust an issuer"],
    ["tls", "addons", "Set it up"],
    ["identity provider", "addons/okta", "Set it up"],
    ["influxdb", "addons/influxdb", "Set it up"],
  ] as const) {
    await page.goto(`${server.url}${HOME}/${path}`);
    await expect(page.locator(".empty")).toBeVisible();
    await inspect(page, `no ${name}`);
    await submit(page, button);
    await expect(dialog(page)).toBeVisible();
    // The second choice of a form, and what it folds away, have the most fields.
    for (const control of await dialog(page).locator("summary, [role=radio]:last-child").all()) await control.click();
    await inspect(page, `new ${name}`);
    await expect(dialog(page).getByRole("button", { name: "Save" })).toBeInViewport();
  }
});

test("so are the pages of a first visit", async ({ page, machine }) => {
  const server = await machine.serve("--http 127.0.0.1:0 --allow-sign-up");
  const link = await server.ownerLink();
  const visit = async (name: string, url: string, text: string) => {
    await page.goto(new URL(url, server.url).href);
    await expect(page.getByText(text).first()).toBeVisible();
    await inspect(page, name);
  };
  await visit("sign in", "/", "No account yet?");
  await visit("sign up", "/sign-up", "New password");
  await visit("set password", link, "New password");
  await setPassword(page, link);
  await expect(page.getByText("Connect your first service")).toBeVisible();
  await inspect(page, "empty overview");
  await visit("spent link", link, "This link does not work");
  await visit("device", "/device", "Enter the code");
  const code = await machine.run(`strop login ${server.url}`).says(/\b([A-Z]{4}-[A-Z]{4})\b/);
  await visit("consent", `/device?code=${code}`, "It will have all your rights");
  await visit("missing", "/nowhere", "Nothing is at this address");

  await page.goto(`${server.url}${HOME}/connect`);
  await describeService(page, machine, "postgres");
  await expect(page.getByText("Use the service")).toBeVisible();
  await inspect(page, "commands");
});

async function inspect(page: Page, name: string): Promise<void> {
  await expect(page.locator(".loading")).toHaveCount(0);
  const axe = () => new AxeBuilder({ page }).setLegacyMode();
  for (const [look, colorScheme, viewport, audit] of [
    ["phone", "light", PHONE, undefined],
    ["dark", "dark", DESKTOP, axe().withRules("color-contrast")],
    ["light", "light", DESKTOP, axe()],
  ] as const) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    const folder = process.env.STROP_SCREENSHOTS;
    if (folder)
      await page.screenshot({
        path: `${folder}/${look}/${name.toLowerCase().replaceAll(" ", "-")}.png`,
        fullPage: true,
      });

    const overflowing = await page.evaluate(() =>
      [...document.querySelectorAll("html, .card, .dialog")]
        .filter((box) => box.scrollWidth > box.clientWidth)
        .map((box) => box.className || box.tagName),
    );
    expect.soft(overflowing, `${name}, ${look}`).toEqual([]);
    const violations = (await audit?.analyze())?.violations ?? [];
    const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
    expect
      .soft(
        serious.map(({ id, nodes }) => `${id}: ${nodes.map((node) => node.html).join(" ")}`),
        `${name}, ${look}`,
      )
      .toEqual([]);
  }
}
