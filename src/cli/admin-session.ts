import type { Members } from "../backends/management.js";
import { CacheError } from "../model/errors.js";
import { AdminClient } from "../rpc/admin/client.js";
import { type Connection, type ConnectionFlags, connectionOf } from "./connection.js";

export interface ClusterView extends Members {
  through: AdminClient;
}

/** The connections of one operator's command. */
export class AdminSession {
  private readonly clients = new Map<string, AdminClient>();

  private constructor(private readonly connection: Connection) {}

  static async run(flags: ConnectionFlags, use: (session: AdminSession) => Promise<void>): Promise<void> {
    const session = new AdminSession(await connectionOf(flags));
    try {
      await use(session);
    } finally {
      for (const client of session.clients.values()) client.close();
    }
  }

  get endpoints(): string[] {
    return this.connection.endpoints;
  }

  /** The members, as the first endpoint that answers sees them. */
  async view(): Promise<ClusterView> {
    let failure: unknown;
    for (const address of this.endpoints) {
      try {
        return { ...(await this.at(address).members()), through: this.at(address) };
      } catch (error) {
        failure ??= error;
      }
    }
    throw failure;
  }

  /** The node that gave the view is called as it was, in case its advertised address is out of reach. */
  member(view: ClusterView, id: string): AdminClient {
    if (id === view.node) return view.through;
    const member = view.members.find((candidate) => candidate.id === id);
    if (member !== undefined) return this.at(member.address);
    const known = view.members.map((candidate) => JSON.stringify(candidate.id)).join(", ");
    throw new CacheError("BAD_REQUEST", `${JSON.stringify(id)} is not a member; there are ${known}`);
  }

  private at(address: string): AdminClient {
    const client = this.clients.get(address) ?? new AdminClient(address, this.connection);
    this.clients.set(address, client);
    return client;
  }
}
