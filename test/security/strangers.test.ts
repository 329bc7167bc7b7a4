import { describe, expect, onTestFinished, test } from "vitest";
import { hasNamespaces, PrivateNetwork } from "../support/namespaces.js";
import { COMMAND, startServer } from "../support/processes.js";
import { hasTool } from "../support/tools.js";

/** A peer's stream with no message in it. */
const GOSSIP = ["--http2-prior-knowledge", "-X", "POST", "-H", "content-type: application/grpc"];

describe.skipIf(!hasNamespaces() || !hasTool("curl"))("a node with no authentication", () => {
  test("serves another host only with allow-anonymous, on all four ports, and says so", async () => {
    const network = await PrivateNetwork.open();
    onTestFinished(() => network.close());
    const server = await network.addHost("server");
    const stranger = network.gateway;
    const everywhere = {
      "grpc-addr": ":50051",
      "dist-addr": ":7946",
      "api-addr": ":8080",
      "mgmt-addr": ":8081",
    };
    const node = await startServer(
      { ...everywhere, "advertise-host": server.address },
      { wrapper: server.wrapper },
    );
    onTestFinished(() => node.kill());

    const answers = (caller: typeof server, host: string) => {
      const curl = (target: string, ...args: string[]) =>
        caller.run(["curl", "-sSi", "-H", "X-Forwarded-For: 127.0.0.1", ...args, `${host}:${target}`]);
      return Promise.all([
        curl("8080/v1/owners/k"),
        curl("8081/stats"),
        curl("7946/hypercache.peer.v1.PeerService/Gossip", ...GOSSIP),
        caller
          .run([process.execPath, COMMAND, "owners", "k", `--endpoint=${host}:50051`])
          .catch((error: Error) => error.message),
      ]);
    };
    const served = [/^HTTP\/1.1 200/, /^HTTP\/1.1 200/, /grpc-status: 0/, /^n1/].map((form) =>
      expect.stringMatching(form),
    );

    expect(await answers(server, "127.0.0.1")).toEqual(served);
    expect(await answers(stranger, server.address)).toEqual(
      served.map(() => expect.stringMatching(/only.+loopback.+allow-anonymous/)),
    );
    expect(await stranger.run(["curl", "-sS", `${server.address}:8081/ready`])).toContain('"ready":true');

    await node.restart({ "allow-anonymous": true });
    expect(await answers(stranger, server.address)).toEqual(served);
  });
});
