import { type CallOptions, ClientError, createClient, type Metadata, Status } from "nice-grpc";
import {
  type AdminServiceClient,
  AdminServiceDefinition,
  type Usage,
} from "../../../gen/hypercache/v1/admin.js";
import type { NodeProgress } from "../../backends/cluster-admin.js";
import type { Members } from "../../backends/management.js";
import { CacheError, type Outcome } from "../../model/errors.js";
import { openChannel } from "../channel.js";
import { grpcOfNiceGrpc } from "../grpc-of-nice-grpc.js";
import type { LinkOptions } from "../link.js";
import { fromMemberMessage, fromPhaseMessage } from "../codec/messages.js";
import { CODE_TRAILER, fromFailedCall } from "../errors.js";

export interface NodeStatus {
  node: string;
  ready: boolean;
  progress: NodeProgress | undefined;
  usage: Usage | undefined;
}

/** The part of AdminService that the command line uses. Every failure is a CacheError. */
export class AdminClient {
  private readonly channel: ReturnType<typeof openChannel>;
  private readonly client: AdminServiceClient;

  /** `timeoutMs` bounds questions. Drain, leave and remove take as long as they need. */
  constructor(
    readonly address: string,
    private readonly options: LinkOptions & { timeoutMs: number },
  ) {
    this.channel = openChannel(address, { ...options, grpc: grpcOfNiceGrpc() });
    this.client = createClient(AdminServiceDefinition, this.channel);
  }

  async status(): Promise<NodeStatus> {
    const { node, ready, progress, usage } = await this.ask((call) => this.client.getStatus({}, call));
    return {
      node,
      ready,
      usage,
      progress: progress && { ...progress, phase: fromPhaseMessage(progress.phase) },
    };
  }

  async members(): Promise<Members> {
    const { members, ...cluster } = await this.ask((call) => this.client.listMembers({}, call));
    return { ...cluster, members: members.map(fromMemberMessage) };
  }

  /** Any other node than `node` refuses. */
  async drain(node: string): Promise<void> {
    await this.call("unknown", (call) => this.client.drain({ node }, call));
  }

  async leave(node: string): Promise<void> {
    await this.call("unknown", (call) => this.client.leave({ node }, call));
  }

  async remove(node: string, force: boolean): Promise<void> {
    await this.call("unknown", (call) => this.client.remove({ node, force }, call));
  }

  close(): void {
    this.channel.close();
  }

  private ask<T>(send: (options: CallOptions) => Promise<T>): Promise<T> {
    return this.call("not-applied", send, AbortSignal.timeout(this.options.timeoutMs));
  }

  private async call<T>(
    unstated: Outcome,
    send: (options: CallOptions) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    let metadata: Metadata | undefined;
    try {
      return await send({ signal, onTrailer: (trailer) => (metadata = trailer) });
    } catch (thrown) {
      if (signal?.aborted) {
        throw new CacheError(
          "DEADLINE_EXCEEDED",
          `${this.address} did not answer within ${this.options.timeoutMs} ms`,
        );
      }
      if (!(thrown instanceof ClientError)) throw thrown;
      const error = fromFailedCall({ code: thrown.code, details: thrown.details, metadata }, unstated);
      if (thrown.code !== Status.UNAVAILABLE || metadata?.has(CODE_TRAILER)) throw error;
      throw new CacheError(error.code, `cannot reach ${this.address}: ${error.message}`, {
        outcome: unstated,
      });
    }
  }
}
