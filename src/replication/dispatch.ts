import type { Header, Message, Refusal } from "../membership/envelope.js";
import type { Membership } from "../membership/membership.js";
import type { Gossip } from "../membership/messages.js";
import { partitionOf } from "../ring/partition.js";
import type { Clearing } from "./clear.js";
import type { Context } from "./context.js";
import { listCopies } from "./listing.js";
import { serveMerkle } from "./merkle.js";
import type { Method, ReplyOf, RequestOf } from "./messages.js";
import type { Router } from "./router.js";
import type { Lane, PeerHandler } from "./transport.js";

type DataMethod = Exclude<Method, "gossip">;

/** A handler answers with nothing to turn the request down after all. */
type Handler<Request, Reply> = (
  request: Request,
  respond: (reply: Reply | undefined) => void,
  from: string,
) => void;
type Handlers = { [M in DataMethod]: Handler<RequestOf<M>, ReplyOf<M>> };

/** The door for peer messages: checks each header, and hands the body to the part that it is for. */
export class Dispatch implements PeerHandler {
  private readonly context: Context;
  private readonly membership: Membership;
  private readonly handlers: Handlers;

  constructor(context: Context, membership: Membership, router: Router, clearing: Clearing) {
    const { replica, ownership, store, feed } = context;
    this.context = context;
    this.membership = membership;
    this.handlers = {
      replicate: (request, respond) => respond(replica.serve(request)),
      forward: (request, respond) => router.serve(request, respond),
      list: (request, respond) => respond(listCopies(context, request)),
      clear: (request, respond) => void clearing.serve(request).then(respond),
      changes: (request, respond, from) => feed.poll(from, request, respond),
      hintReplay({ entries }, respond) {
        for (const entry of entries) if (ownership.owns(partitionOf(entry.hash))) replica.adopt(entry);
        respond({});
      },
      merkleFetch(request, respond, from) {
        respond(ownership.holdsAll() ? serveMerkle(store, ownership.sharedWith(from), request) : undefined);
      },
    };
  }

  onRequest<M extends Method>(
    method: M,
    message: Message<RequestOf<M>>,
    send: (reply: Message<ReplyOf<M>>) => void,
  ): void {
    const { view, env } = this.context;
    if (env.closed) return;
    if (method === "gossip") {
      return this.membership.onRequest(message as Message<Gossip>, send);
    }
    const { header, body } = message;
    const refusal = body === undefined ? "stranger" : this.refusalOf(method, header);
    const respond = (reply: ReplyOf<M> | undefined): void => {
      send({
        header: view.header(header.from, header.call, reply ? undefined : (refusal ?? "fenced")),
        body: reply,
      });
    };
    if (refusal !== undefined) return respond(undefined);
    const handler = (this.handlers as Record<Method, unknown>)[method] as Handler<unknown, ReplyOf<M>>;
    handler(body, respond, header.from);
  }

  onReply<M extends Method>(method: M, message: Message<ReplyOf<M>>): void {
    const { view, env, clock, ownership } = this.context;
    const { header } = message;
    if (env.closed) return;
    if (method === "gossip") return this.membership.onReply(message as Message<Gossip>);
    const peer = ownership.peers.get(header.from);
    if (!view.isFromPeer(header)) {
      if (view.isAddressedHere(header)) peer?.onDisconnect();
      return;
    }
    clock.observe(header.clock);
    if (header.refusal === "view") this.membership.reconcileWith(header.from);
    peer?.onReply(message);
  }

  onDisconnect(address: string, lane: Lane): void {
    if (this.context.env.closed) return;
    if (lane === "gossip") return this.membership.onDisconnect(address);
    for (const peer of this.context.ownership.peers.values())
      if (peer.address === address) peer.onDisconnect();
  }

  private refusalOf(method: Method, header: Header): Refusal | undefined {
    const { view, clock, lease } = this.context;
    if (!view.isFromPeer(header)) return "stranger";
    clock.observe(header.clock);
    // A forwarded operation is routed afresh here, by this node's own view.
    if (method === "forward") return undefined;
    if (view.compare(header) !== 0) return "view";
    return view.seat !== undefined && lease.isHeld() ? undefined : "fenced";
  }
}
