// server/build.rs, run as cargo runs it, on machines that lack something.

import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { expect } from "@playwright/test";

import { test } from "./rig";

const SERVER = join(import.meta.dirname, "../../server");

test("the build does without a console that it cannot make, unless told to fail", ({ machine: { home } }) => {
  const [script, programs] = [join(home, "build"), join(home, "bin")];
  execFileSync("rustc", ["--edition=2024", "build.rs", "-o", script], { cwd: SERVER });
  mkdirSync(programs);
  const build = (mode: string) => {
    const env = { PATH: programs, OUT_DIR: home, STROP_CACHE: home, STROP_BUILD_CONSOLE: mode };
    const { status, stdout, stderr } = spawnSync(script, { cwd: SERVER, env, encoding: "utf8" });
    return `status ${String(status)}\n${stdout}${stderr}`;
  };

  expect(build("")).toMatch(/^status 0[^]*warning=the web console needs Node.js/);
  expect(readFileSync(join(home, "console.rs"), "utf8")).toBe("&[]");
  expect(build(""), "installing Node.js must make cargo try again").toContain(`rerun-if-changed=${programs}`);
  expect(build("yes")).toMatch(/^status 1[^]*needs Node.js/);
  expect(build("no")).toMatch(/^status 0(?![^]*warning)/);
  expect(build("maybe")).toMatch(/^status 1[^]*auto, yes or no/);

  symlinkSync(process.execPath, join(programs, "node"));
  const offline = '#!/bin/sh\n[ "$1" = --version ] || { echo no network >&2; exit 1; }';
  writeFileSync(join(programs, "npm"), offline, { mode: 0o755 });
  expect(build("auto")).toMatch(/^status 0[^]*warning=no network/);
  expect(build("yes")).toMatch(/^status 1[^]*no network/);
});
