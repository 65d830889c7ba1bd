// An identity provider made of oidc-provider, over TLS: `provider.js HOST:PORT MODULES TLS-PEM REDIRECT-URL`.
// MODULES is the folder that npm has installed it in. As the standard has it, the groups are in userinfo alone.

import { generateKeyPairSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { createRequire } from "node:module";
import { text } from "node:stream/consumers";

const [address, modules, tlsFile, redirectUrl] = process.argv.slice(2);
const { default: Provider } = await import(createRequire(`${modules}/`).resolve("oidc-provider"));

const GROUPS = { ann: ["staff", "/edi/urn:acme:admins"], guest: ["staff"] };
// The package's own login page would load a font from the internet.
const LOGIN_PAGE = `<!doctype html><link rel="icon" href="data:,">
<form method="post"><label>Company login<input name="login" autofocus></label></form>`;

const provider = new Provider(`https://${address}`, {
  clients: [{ client_id: "p2pagent", client_secret: "s3:cr&t+", redirect_uris: [redirectUrl] }],
  claims: { openid: ["sub"], profile: ["preferred_username"], groups: ["groups"] },
  cookies: { keys: ["of the test"] },
  features: { devInteractions: { enabled: false } },
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  pkce: { required: () => true },
  renderError: (context, error) => (context.body = error),
  findAccount: (_, login) => ({
    accountId: login,
    claims: () => ({ sub: login, preferred_username: login, groups: GROUPS[login] }),
  }),
});

async function logIn(request, response) {
  if (request.method === "GET") return response.setHeader("Content-Type", "text/html").end(LOGIN_PAGE);

  const accountId = new URLSearchParams(await text(request)).get("login");
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  await provider.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } });
}

const protocol = provider.callback();
const [host, port] = address.split(":");
createServer({ cert: readFileSync(tlsFile), key: readFileSync(tlsFile) }, (request, response) =>
  request.url.startsWith("/interaction/") ? logIn(request, response) : protocol(request, response),
).listen(port, host);
