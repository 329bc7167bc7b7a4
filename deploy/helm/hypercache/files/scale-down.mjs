// Takes the members whose ordinal is REPLICAS or more out of the ring, one at a time. If it fails, Helm
// stops before any pod is deleted, and it is safe to run again.
import { execFileSync } from "node:child_process";
import { lookup } from "node:dns/promises";
import { setTimeout as sleep } from "node:timers/promises";

const { STATEFUL_SET, PEER_DOMAIN } = process.env;
const replicas = Number(process.env.REPLICAS);

const hostOf = (ordinal) => `${STATEFUL_SET}-${ordinal}.${PEER_DOMAIN}`;
const ordinalOf = ({ id }) =>
  id.startsWith(`${STATEFUL_SET}-`) ? Number(id.slice(STATEFUL_SET.length + 1)) : NaN;
const isDown = ({ state }) => state === "dead" || state === "left";

function hypercache(...args) {
  const survivors = Array.from({ length: replicas }, (_, ordinal) => `${hostOf(ordinal)}:50051`);
  const stdio = ["ignore", "pipe", "inherit"];
  return execFileSync("hypercache", [...args, "--endpoint", survivors.join(",")], {
    encoding: "utf8",
    stdio,
  });
}

/** An upgrade that removes no pod may be the one that mends a cluster which does not answer. */
async function members() {
  try {
    return JSON.parse(hypercache("status", "--json")).members;
  } catch (error) {
    const hasSurplusPod = await lookup(hostOf(replicas)).then(Boolean, ({ code }) => code !== "ENOTFOUND");
    if (hasSurplusPod) throw error;
    return [];
  }
}

for (;;) {
  const all = await members();
  const surplus = all
    .filter((member) => ordinalOf(member) >= replicas)
    .sort((a, b) => ordinalOf(b) - ordinalOf(a));
  if (surplus.length === 0) break;
  // One that is down goes first, as it would hold up the others' hand-over.
  const next = surplus.find(isDown) ?? surplus[0];
  const awaited = all.filter(
    (member) => !surplus.includes(member) && (!member.ready || member.progress.rebalancing),
  );
  if (awaited.length > 0 && !isDown(next))
    console.log(`waiting for ${awaited.map(({ id }) => id).join(", ")}`);
  else process.stdout.write(hypercache(isDown(next) ? "remove" : "leave", next.id));
  await sleep(1_000);
}
console.log(`no member is beyond the first ${replicas}`);
