// A server for each test, a page that may not misbehave, and the steps that many tests take.

import { test as base, expect, type Locator, type Page } from "@playwright/test";

import { freePort, Machine, type Server } from "./machine";

export const PASSWORD = "a few unrelated words";
export const HOME = "/projects/default";

interface Fixtures {
  machine: Machine;
  /** Further options of `strop serve`. */
  serveWith: string;
  server: Server;
  /** The page, signed in as the server's owner. */
  owner: Page;
}

export const test = base.extend<Fixtures>({
  // eslint-disable-next-line no-empty-pattern -- Playwright reads a fixture's needs from this pattern
  machine: async ({}, use) => {
    const machine = new Machine();
    await use(machine);
    await machine.close();
  },
  serveWith: ["", { option: true }],
  server: async ({ machine, serveWith }, use) => use(await machine.serve(`--http 127.0.0.1:0 ${serveWith}`)),
  page: async ({ page }, use) => {
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(error.message));
    // Violations of the content security policy show here. Failed requests are the tests' own business.
    page.on("console", (message) => {
      if (message.type() === "error" && !message.text().startsWith("Failed to load resource"))
        faults.push(message.text());
    });
    page.on("request", (request) => {
      if (new URL(request.url()).hostname !== "127.0.0.1") faults.push(`asked for ${request.url()}`);
    });
    await use(page);
    expect(faults).toEqual([]);
  },
  owner: async ({ page, server }, use) => {
    await becomeUser(page, await server.ownerLink());
    await use(page);
  },
});

/** Signs in with a password link, without its page. */
export async function becomeUser(page: Page, link: string): Promise<void> {
  const { origin, searchParams } = new URL(link);
  const data = { token: searchParams.get("token"), password: PASSWORD };
  await expect(await page.request.post(`${origin}/api/v1/password-links/accept`, { data })).toBeOK();
}

export async function setPassword(page: Page, link: string): Promise<void> {
  await page.goto(link);
  await submit(page, "Set password and sign in", { "New password": PASSWORD });
}

/** Fills fields by their labels, and presses a button: in the dialog, if one is open. */
export async function submit(
  within: Page | Locator,
  button: string,
  fields: Record<string, string> = {},
): Promise<void> {
  for (const [label, value] of Object.entries(fields)) await within.getByLabel(label, { exact: true }).fill(value);
  await within.getByRole("button", { name: button, exact: true }).click();
}

export function dialog(page: Page): Locator {
  return page.locator(".dialog");
}

/** Not by role: an open dialog hides all roles behind it, so a row would seem gone too early. */
export function row(page: Page, text: string): Locator {
  return page.locator("tbody tr").filter({ hasText: text });
}

/** Picks an action from a row's menu, and returns its dialog. */
export async function act(page: Page, name: string, action: string): Promise<Locator> {
  await submit(page, `Actions for ${name}`);
  await page.getByRole("menuitem", { name: action, exact: true }).click();
  return dialog(page);
}

export async function goTo(page: Page, label: string): Promise<void> {
  const link = page.getByRole("banner").getByRole("link", { name: label, exact: true, includeHidden: true });
  await expect(link).toBeAttached();
  if (await link.isHidden()) await page.getByText("This server", { exact: true }).click();
  await link.click();
}

export async function copy(page: Page, what: string): Promise<string> {
  const button = page.getByRole("button", { name: `Copy ${what}` });
  await button.click();
  await expect(button).toHaveText("Copied");
  return page.evaluate(() => navigator.clipboard.readText());
}

/** Fills in "Connect a service" for an echoing service, and returns the inlet's port. */
export async function describeService(page: Page, machine: Machine, name: string): Promise<number> {
  const [service, local] = [await machine.echo(), await freePort()];
  await submit(page, "Get the commands", {
    "Name of the service": name,
    "Its port": String(service),
    "Local port": String(local),
  });
  return local;
}

/** Runs the command that the page shows for each end, and sees the end come online. */
export async function runBothEnds(page: Page, run: (command: string) => unknown): Promise<void> {
  for (const end of ["outlet", "inlet"]) {
    const status = page.getByRole("listitem", { name: `The ${end}` }).locator(".status");
    await expect(status).toHaveText("Waiting");
    run(await copy(page, `the ${end}'s command`));
    await expect(status).toHaveText("Online");
  }
}
