// Stand-ins for the hosts that issuers and addons name.

import { generateKeyPairSync, randomUUID, sign } from "node:crypto";
import { createServer } from "node:http";

import type { Machine } from "./machine";

export const INFLUXDB = {
  org_id: "0a1b2c3d4e5f6071",
  permissions: [{ action: "write", resource: { type: "buckets" } }],
};

/** Signs workloads' tokens. The server is given its keys, and so never calls its URL. */
export class Platform {
  static readonly URL = "https://cluster.invalid";
  private readonly pair = generateKeyPairSync("ed25519");
  readonly keys = { keys: [this.pair.publicKey.export({ format: "jwk" })] };

  token(claims: object): string {
    const exp = Math.floor(Date.now() / 1000) + 3600;
    const signed = [{ alg: "EdDSA" }, { iss: Platform.URL, exp, ...claims }]
      .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
      .join(".");
    return `${signed}.${sign(null, Buffer.from(signed), this.pair.privateKey).toString("base64url")}`;
  }
}

/** Confirms every call, and notes its method, path and authorization. */
export async function startInfluxdb(machine: Machine): Promise<{ url: string; calls: string[] }> {
  const calls: string[] = [];
  const port = await machine.host(
    createServer(({ method, url, headers }, response) => {
      calls.push([method, url, headers.authorization].join(" "));
      response.writeHead(204, { connection: "close" }).end();
    }),
  );
  return { url: `http://127.0.0.1:${port}`, calls };
}

/** Only the stock client asks for leases, and scripts/interop tests that. This one goes straight into the database. */
export async function plantLease(machine: Machine, holder: string, authorization: string): Promise<void> {
  const now = Math.floor(Date.now() / 1000);
  await machine.sql(`
    INSERT INTO leases (id, project_id, holder, is_admins, settings, sealed_secret, authorization_id, sealed_token,
                        created_at, expires_at, busy_until)
    SELECT '${randomUUID()}', project_id, x'${holder.slice(1)}', 0, settings, x'', '${authorization}', x'',
           ${now}, ${now + 3 * 3600}, 0
    FROM addons WHERE kind = 'influxdb'`);
}
