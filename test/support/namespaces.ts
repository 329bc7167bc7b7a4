import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { hasTool } from "./tools.js";

const SUBNET = "10.77.0";
const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;

/** For `describe.skipIf(!hasNamespaces())`. They need no root, only user namespaces. */
export function hasNamespaces(): boolean {
  return hasTool("unshare") && hasTool("ip");
}

/** A set of namespaces: its own network, host name, /etc/hosts and an empty /run. */
export class Host {
  /** Put before a command, which then runs on this host. It fits `ProcessOptions.wrapper`. */
  readonly wrapper: string[];

  constructor(
    readonly address: string,
    readonly pid: number,
  ) {
    const namespaces = ["--user", "--preserve-credentials", "--net", "--mount", "--uts"];
    this.wrapper = ["nsenter", `--target=${pid}`, ...namespaces, `--wd=${process.cwd()}`];
  }

  /** Gives the standard output. Rejects, with the standard error, if the command fails. */
  async run(command: string[], env: Record<string, string> = {}): Promise<string> {
    const [program, ...args] = [...this.wrapper, ...command];
    return (await promisify(execFile)(program, args, { env: { PATH, ...env }, timeout: 55_000 })).stdout;
  }

  /** Runs a script whose arguments are `$1`, `$2` and so on, and stops at its first failure. */
  shell(script: string, ...args: (string | number)[]): Promise<string> {
    return this.run(["sh", "-ec", script, "sh", ...args.map(String)]);
  }
}

/**
 * Hosts on a bridge, which is itself in a namespace with no route out. Nothing here is visible to the
 * machine, and it all ends with this process.
 */
export class PrivateNetwork {
  /** Where the bridge is: what a container engine calls the host. */
  gateway!: Host;
  private readonly holders: ChildProcess[] = [];
  private readonly folder = mkdtempSync(join(tmpdir(), "hypercache-network-"));
  private readonly hostsFile = join(this.folder, "hosts");
  private lastOctet = 1;

  private constructor() {}

  static async open(): Promise<PrivateNetwork> {
    const network = new PrivateNetwork();
    writeFileSync(network.hostsFile, "127.0.0.1 localhost\n");
    try {
      network.gateway = await network.hold(
        ["unshare", "--user", "--map-root-user"],
        `${SUBNET}.1`,
        "gateway",
      );
      await network.gateway.shell(
        `mount --bind "$1" /etc/hosts
         [ ! -e /etc/resolv.conf ] || mount --bind /dev/null /etc/resolv.conf
         ip link add bridge0 type bridge
         ip address add "$2/24" dev bridge0
         ip link set bridge0 up`,
        network.hostsFile,
        network.gateway.address,
      );
    } catch (error) {
      network.close();
      throw error;
    }
    return network;
  }

  /** Every host finds the new one by each of its names. The first is its host name. */
  async addHost(...names: [string, ...string[]]): Promise<Host> {
    const octet = ++this.lastOctet;
    const host = await this.hold([...this.gateway.wrapper, "unshare"], `${SUBNET}.${octet}`, names[0]);
    await this.gateway.shell(
      `ip link add "$1" type veth peer name eth0 netns "$2"; ip link set "$1" master bridge0 up`,
      `veth${octet}`,
      host.pid,
    );
    await host.shell(`ip address add "$1/24" dev eth0; ip link set eth0 up`, host.address);
    appendFileSync(this.hostsFile, `${host.address} ${names.join(" ")}\n`);
    return host;
  }

  /** End the processes that were started on the hosts first. */
  close(): void {
    for (const holder of this.holders) holder.kill("SIGKILL");
    rmSync(this.folder, { recursive: true, force: true });
  }

  /** Namespaces last as long as a process is in them: here, a shell that waits for the end of its input. */
  private async hold(unshare: string[], address: string, name: string): Promise<Host> {
    const script = `ip link set lo up; hostname "$0"; mount -n -t tmpfs tmpfs /run; echo; read -r _`;
    const [program, ...args] = [...unshare, "--net", "--mount", "--uts", "sh", "-ec", script, name];
    const holder = spawn(program, args, { env: { PATH }, stdio: ["pipe", "pipe", "inherit"] });
    this.holders.push(holder);
    const isHeld = await Promise.race([
      once(holder.stdout, "data").then(() => true),
      once(holder, "exit").then(() => false),
    ]);
    if (!isHeld) throw new Error(`cannot make the namespaces of ${name}`);
    return new Host(address, holder.pid!);
  }
}
