import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { HttpBindings } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import { Access, ANONYMOUS_ACCESS } from "../auth/access.js";
import type { Authenticator, Credentials } from "../auth/authenticator.js";
import { verifiedCertificate } from "../auth/certificates.js";
import { bearerToken } from "../auth/tokens.js";
import { ByteBudget, CALL_OVERHEAD_BYTES, OVERLOADED } from "../model/byte-budget.js";
import type { Log } from "../model/environment.js";
import { CacheError, toCacheError } from "../model/errors.js";
import { MIB } from "../model/limits.js";
import { throwIf } from "../model/validate.js";
import { readBody } from "./body.js";
import { hostError, isFromBrowser, originError } from "./browser-check.js";
import { errorReply, type Reply, type Route } from "./route.js";
import { parseQuery, percentDecode, splitTarget } from "./target.js";

/** Holds no key and no secret, so all of it can go into labels and spans. */
export interface ObservedRequest {
  method: Route["method"];
  /** The pattern, such as `/v1/cache/:key`. */
  route: string;
  traceparent: string | undefined;
}

/** Wraps each request to a known route. It must call `serve`, which never rejects and gives the status. */
export type Observe = (request: ObservedRequest, serve: () => Promise<number>) => Promise<unknown>;

export interface AppOptions {
  routes: Route[];
  authenticator: Authenticator;
  budget: ByteBudget;
  maxConnectionBytes: number;
  allowedHosts: readonly string[];
  observe: Observe | undefined;
  log: Log;
}

interface Connection extends Omit<Credentials, "token"> {
  budget: ByteBudget;
  /** Open routes draw on their own budget: they cannot starve the rest, and answer under overload. */
  openBudget: ByteBudget;
}

const OPEN_ROUTE_BYTES = { connection: 2 * MIB, total: 32 * MIB };

/** A stored value must never be run, cached or embedded by a browser. */
const SAFE_HEADERS = {
  "Cache-Control": "no-store",
  "X-Content-Type-Options": "nosniff",
  "Cross-Origin-Resource-Policy": "same-origin",
};

/** Every route passes the same guard, so there is no way to add one that is open by accident. */
export function createApp(options: AppOptions): Hono<{ Bindings: HttpBindings }> {
  const { routes, observe } = options;
  const guard = new Guard(options);
  const app = new Hono<{ Bindings: HttpBindings }>({
    getPath: (_, context) => splitTarget(context?.env?.incoming.url ?? "/").path,
  });
  const patternOf = (route: Route): string => route.path.replace(/:key$/, ":key{.*}");

  for (const route of routes.filter(({ method }) => method !== "HEAD")) {
    // Hono routes HEAD as GET.
    const head = routes.find(({ method, path }) => method === "HEAD" && path === route.path) ?? route;
    app.on(route.method, patternOf(route), async ({ env }) => {
      const chosen = env.incoming.method === "HEAD" ? head : route;
      const serve = (): Promise<number> => guard.serve(chosen, env);
      const traceparent = env.incoming.headers.traceparent?.toString();
      await (observe ? observe({ method: chosen.method, route: chosen.path, traceparent }, serve) : serve());
      return RESPONSE_ALREADY_SENT;
    });
  }
  app.notFound(({ env, req }) => {
    const allowed = routes.filter((route) => matches(route, req.path)).map(({ method }) => method);
    send(env.outgoing, allowed.length > 0 ? wrongMethod(allowed.join(", ")) : errorReply(NO_SUCH_ROUTE));
    return RESPONSE_ALREADY_SENT;
  });
  return app;
}

const NO_SUCH_ROUTE = new CacheError("NOT_FOUND", "there is no such route on this port");
const CONNECTION_CLOSED = new CacheError("CANCELLED", "the connection has closed");

function keyOffset(route: Route): number {
  return route.path.indexOf(":key");
}

function matches(route: Route, path: string): boolean {
  return keyOffset(route) < 0 ? path === route.path : path.startsWith(route.path.slice(0, keyOffset(route)));
}

function wrongMethod(allowed: string): Reply {
  const reply = errorReply(new CacheError("BAD_REQUEST", `this route takes ${allowed}`), 405);
  reply.headers.Allow = allowed;
  return reply;
}

function bytesOf({ body }: Reply): number {
  return body === undefined ? 0 : Buffer.byteLength(body);
}

/** Written straight to the socket: a fetch Response would copy a large value and lower-case the headers. */
function send(outgoing: ServerResponse, reply: Reply): void {
  outgoing.writeHead(reply.status, { ...SAFE_HEADERS, "Content-Length": bytesOf(reply), ...reply.headers });
  outgoing.end(reply.body);
}

/**
 * Node starts pipelined requests all at once. A read could then overtake the write before it, and
 * thousands of values be fetched for a caller that reads none. A reply gets the socket when it is next.
 */
function turnOf(incoming: IncomingMessage, outgoing: ServerResponse): Promise<unknown> {
  return new Promise((resolve, reject) => {
    outgoing.once("socket", resolve);
    incoming.once("close", () => reject(CONNECTION_CLOSED));
  });
}

class Guard {
  private readonly connections = new WeakMap<Socket, Connection>();
  private readonly openBudget = new ByteBudget(OPEN_ROUTE_BYTES.total);

  constructor(private readonly options: AppOptions) {}

  async serve(route: Route, { incoming, outgoing }: HttpBindings): Promise<number> {
    const connection = this.connectionOf(incoming.socket);
    const budget = new ByteBudget(
      Infinity,
      route.rule === "open" ? connection.openBudget : connection.budget,
    );
    outgoing.once("close", () => budget.close());
    let reply: Reply;
    try {
      if (!budget.tryTake(CALL_OVERHEAD_BYTES)) throw OVERLOADED;
      if (!outgoing.socket) await turnOf(incoming, outgoing);
      const access = await this.admit(route, incoming, connection);
      const { path, search } = splitTarget(incoming.url ?? "/");
      reply = await route.handle({
        access,
        budget,
        key: keyOffset(route) < 0 ? "" : percentDecode(path.slice(keyOffset(route)), "the key"),
        query: parseQuery(search),
        headers: incoming.headers,
        body: (maxBytes) => readBody(incoming, outgoing, maxBytes, budget),
      });
      // From here on only the reply is held. That of a write is never withheld: the write has happened.
      budget.release(budget.usedBytes - CALL_OVERHEAD_BYTES);
      const bytes = bytesOf(reply);
      if (route.rule === "read" && bytes > CALL_OVERHEAD_BYTES && !budget.hasRoom(bytes)) throw OVERLOADED;
      budget.take(bytes);
    } catch (thrown) {
      if (!(thrown instanceof CacheError)) {
        this.options.log.error({ route: route.path, err: thrown }, "a handler failed");
      }
      reply = errorReply(toCacheError(thrown));
    }
    send(outgoing, reply);
    return reply.status;
  }

  private async admit(route: Route, { headers }: IncomingMessage, connection: Connection): Promise<Access> {
    const { authenticator, allowedHosts } = this.options;
    const token = bearerToken(headers.authorization);
    const { certificate, remoteAddress } = connection;
    const verdict = await authenticator.admit(route.rule, { token, certificate, remoteAddress });
    if (!(verdict instanceof Access)) throw verdict;
    if (route.rule === "open") return verdict;
    const anonymous = verdict === ANONYMOUS_ACCESS;
    if (anonymous || token === undefined) throwIf(originError(headers));
    // A node that serves everyone is reached by programs under names that it cannot know.
    if (anonymous && (!authenticator.allowsAnonymous() || isFromBrowser(headers))) {
      throwIf(hostError(headers.host, allowedHosts));
    }
    return verdict;
  }

  private connectionOf(socket: Socket): Connection {
    const known = this.connections.get(socket);
    if (known) return known;
    const connection: Connection = {
      remoteAddress: socket.remoteAddress ?? "",
      certificate: verifiedCertificate(socket),
      budget: new ByteBudget(this.options.maxConnectionBytes, this.options.budget),
      openBudget: new ByteBudget(OPEN_ROUTE_BYTES.connection, this.openBudget),
    };
    this.connections.set(socket, connection);
    // Pipelined replies that were still queued never report a close of their own.
    socket.once("close", () => {
      connection.budget.close();
      connection.openBudget.close();
    });
    return connection;
  }
}
