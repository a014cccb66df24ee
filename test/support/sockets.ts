import { get as getHttp } from "node:http";
import { get as getHttps } from "node:https";
import { connect as connectTcp } from "node:net";
import { json } from "node:stream/consumers";
import { connect as connectTls, createSecureContext } from "node:tls";

const contexts = new WeakMap();

function tlsOf(credentials) {
  const { ca, certificate } = credentials;
  if (!contexts.has(credentials))
    contexts.set(credentials, createSecureContext({ ca, cert: certificate, key: certificate }));
  return { secureContext: contexts.get(credentials) };
}

/** A loopback socket, with TLS if the credentials have an authority. */
export function dialPort(port, credentials = {}) {
  const address = { host: "127.0.0.1", port, noDelay: true };
  return credentials.ca ? connectTls({ ...address, ...tlsOf(credentials) }).setNoDelay(true) : connectTcp(address);
}

/** Undefined if there is no answer. */
export function fetchJson(url, credentials = {}, signal?) {
  return new Promise((resolve) => {
    const onResponse = (response) => json(response).then(resolve, () => resolve(undefined));
    const request = credentials.ca
      ? getHttps(url.replace("http:", "https:"), { ...tlsOf(credentials), agent: false, signal }, onResponse)
      : getHttp(url, { agent: false, signal }, onResponse);
    request.on("error", () => resolve(undefined));
  });
}
