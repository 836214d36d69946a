import { writeFileSync } from "node:fs";
import { join } from "node:path";

import { expect } from "@playwright/test";

import { Platform } from "./outside";
import { act, copy, dialog, goTo, HOME, row, submit, test } from "./rig";

test("a workload joins with the options shown, and goes with its issuer", async ({ owner: page, server, machine }) => {
  const platform = new Platform();
  await page.goto(`${server.url}${HOME}/issuers`);
  await submit(page, "Trust an issuer");
  const form = dialog(page);
  const [url, keys] = [form.getByLabel("Issuer's URL"), form.getByLabel("Keys", { exact: true })];
  await expect(url).toHaveAccessibleDescription(/must first allow its host/);
  await submit(form, "Save", { Name: "pods", "Issuer's URL": Platform.URL, Audience: "strop" });
  await expect(url).toHaveAccessibleDescription(/may not call that host/);

  const fold = form.getByText("Keys and certificates");
  await fold.click();
  await keys.fill("{");
  await fold.click();
  await submit(form, "Save");
  await expect(keys).toBeFocused();
  await expect(keys).toHaveAccessibleDescription(/not JSON/);
  await submit(form, "Save", { Keys: JSON.stringify(platform.keys) });
  const claims = form.getByRole("group", { name: "Claims" });
  await expect(claims).toHaveAccessibleDescription(/narrow down/);
  await submit(form, "Save", { "Name of claim 1": "team" });
  await expect(claims).toHaveAccessibleDescription(/needs a value/);
  await submit(form, "Save", {
    "Value of claim 1": "shop*",
    "Name of attribute 1": "team",
    "Value of attribute 1": "{team}",
    "Relay that it may hold": "db",
  });

  const options = await copy(page, "the options");
  for (const team of ["shoppers", "strangers"]) {
    writeFileSync(join(machine.home, team), platform.token({ aud: "strop", sub: `pod of ${team}`, team }));
    machine.run(`strop outlet --to ${await machine.echo()} --relay db ${options.replace("TOKEN-FILE", team)}`);
  }
  await goTo(page, "Members");
  await expect(page.locator("tbody tr")).toHaveText([/pod of shoppers.*team=shoppers.*Online/]);
  await page.getByRole("link", { name: "pod of shoppers" }).click();
  await expect(page.getByText("with a token from an issuer")).toBeVisible();
  await goTo(page, "Refusals");
  await expect(page.getByText('its claim "team" is "strangers"')).toBeVisible();
  await page.getByRole("link", { name: "Go to issuers" }).click();

  await submit(await act(page, "pods", "Delete"), "Delete issuer");
  await expect(page.getByText("No issuers")).toBeVisible();
  expect(await server.api("GET", "members")).toMatchObject({ items: [] });
});

test("an issuer is not replaced or changed unasked, and its text stays text", async ({
  owner: page,
  server,
  machine,
}) => {
  const settings = {
    url: "https://token.actions.githubusercontent.com",
    audience: "it's $(echo odd)",
    claims: { sub: "<img src=x>", lines: "a\nb" },
    attributes: { "ockam-tls-certificate": "true", "ockam-role": "enroller", "ockam-relay": "{sub}", empty: "" },
    member_lifetime: 777,
    keys: new Platform().keys,
    certificate: null,
  };
  await server.api("PUT", "issuers/jobs", settings);
  await page.goto(`${server.url}${HOME}/issuers`);
  await expect(row(page, "jobs")).toContainText("sub=<img src=x>");
  await submit(page, "Trust an issuer");
  await submit(dialog(page), "Save", { Name: "jobs", "Issuer's URL": Platform.URL, Audience: "other" });
  await expect(dialog(page).getByRole("alert")).toHaveText("An issuer has this name already.");
  await submit(dialog(page), "Cancel");

  await submit(await act(page, "jobs", "Edit"), "Save");
  await expect(page.getByText("Issuer saved")).toBeVisible();
  expect((await server.api("GET", "issuers/jobs")).settings).toEqual(settings);

  await page.getByRole("link", { name: "jobs" }).click();
  const words = await machine.finish(`printf '%s\\n' ${await copy(page, "the options")}`);
  expect(words).toContain(`\n--workload-token\ngithub:${settings.audience}\n`);
});
