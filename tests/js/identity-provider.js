// A real OpenID Connect provider on loopback, for the server's tests.
//
// It prints its issuer, and drops every connection until a line on stdin gives the client's redirect
// URI. It ends with stdin. Nobody types a password: `login_hint` is the person's claims as JSON, and
// a `forged` object among them is written over the claims of the ID token, which is then signed anew.

import { generateKeyPairSync, sign } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";

import Provider from "oidc-provider";

/** @typedef {{ sub: string, forged?: object }} Person */

/** @type {Map<string, Person>} */
const people = new Map();
const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });

/** @type {import("node:http").RequestListener} */
let serve = (request) => request.socket.destroy();
const server = createServer((request, response) => serve(request, response));
await once(server.listen(0, "127.0.0.1"), "listening");
const issuer = `http://127.0.0.1:${server.address().port}`;
console.log(`issuer ${issuer}`);

for await (const redirectUri of createInterface({ input: process.stdin })) {
  serve = provider(redirectUri).callback();
  console.log("up");
}
process.exit();

/**
 * @param {string} redirectUri
 * @returns {Provider}
 */
function provider(redirectUri) {
  const oidc = new Provider(issuer, {
    clients: [{ client_id: "strop", client_secret: "test secret", redirect_uris: [redirectUri] }],
    claims: { email: ["email", "email_verified"], groups: ["groups"] },
    features: { devInteractions: { enabled: false } },
    findAccount: (_, accountId) => ({ accountId, claims: () => people.get(accountId) }),
    jwks: { keys: [privateKey.export({ format: "jwk" })] },
    pkce: { required: () => true },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
  });
  oidc.use(async (context, next) => {
    if (context.path.startsWith("/interaction/")) {
      context.redirect(await signIn(oidc, context.req, context.res));
      return;
    }
    await next();
    if (context.body?.id_token) context.body.id_token = forge(context.body.id_token);
  });
  return oidc;
}

/**
 * @param {Provider} oidc
 * @param {import("node:http").IncomingMessage} request
 * @param {import("node:http").ServerResponse} response
 * @returns {Promise<string>} where the browser goes next
 */
async function signIn(oidc, request, response) {
  const { params } = await oidc.interactionDetails(request, response);
  const person = JSON.parse(params.login_hint);
  people.set(person.sub, person);
  const grant = new oidc.Grant({ accountId: person.sub, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const result = { login: { accountId: person.sub }, consent: { grantId: await grant.save() } };
  return oidc.interactionResult(request, response, result);
}

/**
 * @param {string} token
 * @returns {string}
 */
function forge(token) {
  const [header, payload] = token.split(".");
  const claims = JSON.parse(Buffer.from(payload, "base64url").toString());
  const { forged } = people.get(claims.sub);
  if (!forged) return token;
  const signed = `${header}.${Buffer.from(JSON.stringify({ ...claims, ...forged })).toString("base64url")}`;
  return `${signed}.${sign("sha256", Buffer.from(signed), privateKey).toString("base64url")}`;
}
