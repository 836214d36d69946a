import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";

import { defineConfig } from "vite";

export default defineConfig({
  // The server puts the path of its public URL in front of the assets' addresses.
  base: "./",
  // The content security policy allows no data: URL.
  build: {
    assetsInlineLimit: 0,
    modulePreload: false,
    chunkSizeWarningLimit: 700,
    license: { fileName: "licenses.txt" },
  },
  plugins: [precompress()],
  server: { proxy: { "^/(api|sign-in/oidc)": process.env.STROP_URL ?? "http://127.0.0.1:8080" } },
});

/** @returns {import("vite").Plugin} */
function precompress() {
  return {
    name: "precompress",
    writeBundle({ dir = "." }, bundle) {
      for (const [name, file] of Object.entries(bundle)) {
        if (!/\.(js|css)$/.test(name)) continue;
        const content = file.type === "chunk" ? file.code : file.source;
        writeFileSync(join(dir, `${name}.gz`), gzipSync(content, { level: 9 }));
      }
    },
  };
}
