import { defineConfig } from "@playwright/test";

export default defineConfig({
  // Only scripts/interop has the stock client.
  testMatch: process.env.STROP_TEST_STOCK ? "stock.spec.ts" : /(?<!stock)\.spec\.ts$/,
  outputDir: "../test-results",
  reporter: "list",
  forbidOnly: true,
  workers: 2,
  timeout: 600_000,
  expect: { timeout: 60_000 },
  use: {
    actionTimeout: 60_000,
    viewport: { width: 1280, height: 800 },
    screenshot: "only-on-failure",
    permissions: ["clipboard-read", "clipboard-write"],
    contextOptions: { reducedMotion: "reduce" },
    launchOptions: {
      executablePath: process.env.CHROMIUM,
      args: [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
      ],
    },
  },
});
