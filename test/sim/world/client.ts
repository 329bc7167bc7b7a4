import { Dispatcher } from "../../../clients/typescript/src/remote/routing/dispatcher.js";
import type { Stream, StreamListener } from "../../../clients/typescript/src/remote/routing/stream.js";
import { CacheError } from "../../../src/model/errors.js";
import type { Result } from "../../../src/model/operation.js";
import type { KeyHasher } from "../../../src/ring/partition.js";
import type { Network } from "./network.js";
import type { SimulatedNode } from "./node.js";
import type { Process } from "./process.js";

const TOPOLOGY_EVERY_MS = 400;

/** The TypeScript client's routing and retries, with simulated streams where Pipeline would be. */
export class SimulatedClient {
  readonly dispatcher: Dispatcher;

  constructor(
    readonly process: Process,
    private readonly network: Network<SimulatedNode>,
    hasher: KeyHasher,
    endpoints: string[],
  ) {
    const dial = (address: string, listener: StreamListener): Stream => this.dial(address, listener);
    this.dispatcher = new Dispatcher({ env: process, dial, hasher, endpoints });
    process.after(10, () => this.askForTopology());
  }

  private dial(address: string, listener: StreamListener): Stream {
    const connection = this.network.connect(this.process, address, () =>
      listener.onEnd(new CacheError("UNAVAILABLE", `${address} ended the stream`, { outcome: "unknown" })),
    );
    const answer = ({ backend, options }: SimulatedNode, ids: number[], results: Result[]): void => {
      const reply = { node: options.nodeId, timeMs: Math.floor(backend.now()), ids, results };
      connection.reply("stream", () => listener.onReply(reply));
    };
    return {
      send(batch) {
        const ops = batch.map(({ op, id, deadlineMs, notBeforeMs }) => ({
          ...op,
          id,
          deadlineMs,
          notBeforeMs,
        }));
        connection.request("stream", (node) => {
          if (ops.length === 0) answer(node, [], []);
          for (const op of ops) node.backend.execute(op, ({ id }, result) => answer(node, [id], [result]));
        });
      },
      close: () => connection.close(),
    };
  }

  /** Asks any node each time, so it is told worse things than a client that follows a healthy one. */
  private askForTopology(): void {
    const { process, dispatcher } = this;
    process.after(TOPOLOGY_EVERY_MS, () => this.askForTopology());
    const { all } = dispatcher.routes;
    if (all.length === 0) return;
    const { address } = all[Math.floor(process.random() * all.length)];
    const connection = this.network.connect(process, address, () => undefined);
    connection.request("stream", ({ backend }) => {
      const topology = backend.topology();
      connection.reply("stream", () => {
        connection.close();
        dispatcher.setTopology(topology);
      });
    });
  }
}
