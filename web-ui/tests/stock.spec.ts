import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";

import { expect } from "@playwright/test";

import { dial, echoes } from "./machine";
import { describeService, HOME, runBothEnds, test } from "./rig";

/** The stock client's defaults are its vendor's hosts. */
const OFFLINE = {
  OCKAM_TELEMETRY_EXPORT: "false",
  OCKAM_OPENTELEMETRY_EXPORT: "false",
  OCKAM_DISABLE_UPGRADE_CHECK: "true",
  OCKAM_OPENTELEMETRY_ENDPOINT: "http://127.0.0.1:1",
  OCKAM_RENDEZVOUS_SERVER: "127.0.0.1:1",
  OCKAM_CONTROLLER_ADDR: "/ip4/127.0.0.1/tcp/1",
  OCKAM_AUTHENTICATOR_ENDPOINT: "http://127.0.0.1:1",
  NO_COLOR: "true",
  NO_INPUT: "true",
  // An unoptimised build overflows the usual stack.
  RUST_MIN_STACK: "16777216",
};

test("the commands for the stock client make a working portal", async ({ owner: page, server, machine }) => {
  const programs = join(machine.home, "bin");
  mkdirSync(programs);
  symlinkSync(process.env.OCKAM ?? "", join(programs, "ockam"));

  await page.goto(`${server.url}${HOME}/connect`);
  // In the boolean syntax, the stock client would read this name as starting with `not`.
  const port = await describeService(page, machine, "notes");
  await page.getByRole("radio", { name: "ockam" }).click();
  await expect(page.getByText("ockam node create")).toHaveCount(2);
  await runBothEnds(page, (command) => machine.run(command, { ...OFFLINE, PATH: programs }));
  await expect.poll(() => echoes(dial(port), 100_000)).toBe(true);
  await expect(page.getByText("Bytes are flowing")).toBeVisible();
});
