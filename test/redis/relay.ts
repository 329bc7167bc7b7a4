import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import { onTestFinished } from "vitest";

/**
 * A network path to a loopback port, on which requests can be delayed even past their connection's end,
 * and replies reworded.
 */
export async function startRelay(port: number, reword = (reply: string) => reply) {
  const sockets = new Set<Socket>();
  const held: { upstream: Socket; chunk: Buffer }[] = [];
  const clients: Socket[] = [];
  const forgotten = new Set<Socket>();
  const upstreams: Socket[] = [];
  let isHolding = false;
  const server = createServer((client) => {
    const upstream = connect(port, "127.0.0.1");
    clients.push(client);
    for (const socket of [client, upstream]) sockets.add(socket.on("error", () => undefined));
    client.on("data", (chunk) => {
      if (forgotten.has(client)) return;
      if (isHolding) held.push({ upstream, chunk });
      // A client that is reconnecting answers the replies that `release` lets through.
      else if (upstream.writable) upstream.write(chunk);
    });
    upstreams.push(upstream);
    upstream.on("data", (chunk) => client.write(reword(chunk.toString("latin1")), "latin1"));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    url: `redis://127.0.0.1:${(server.address() as AddressInfo).port}`,
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** Drops what the present connections send from now on, as a NAT does that has forgotten them. */
    forget: () => clients.forEach((client) => forgotten.add(client)),
    /** Keeps replies back, until what it returns is called. */
    delayReplies() {
      for (const upstream of upstreams) upstream.pause();
      return () => upstreams.forEach((upstream) => upstream.resume());
    },
    hold: () => void (isHolding = true),
    isHolding: (text: string) => held.some(({ chunk }) => chunk.includes(text)),
    /** Breaks the near half of each connection. */
    cut: () => clients.forEach((client) => client.destroy()),
    /** Returns once Redis has run what was held. */
    async release(): Promise<void> {
      isHolding = false;
      const asked = new Set(held.map(({ upstream }) => upstream));
      for (const { upstream, chunk } of held.splice(0)) upstream.write(chunk);
      await Promise.all([...asked].map((upstream) => once(upstream.end(), "close")));
      for (const client of clients) client.destroy();
    },
  };
}
