/** Loaded with `--import`. One SIGUSR2 starts a CPU profile and the next one writes it. */
import { renameSync, writeFileSync } from "node:fs";
import { Session } from "node:inspector";
import { join } from "node:path";

const directory = new URL(import.meta.url).searchParams.get("directory") ?? ".";
const [running, written] = ["running", "cpuprofile"].map((kind) => join(directory, `${process.pid}.${kind}`));
const session = new Session();
session.connect();
session.post("Profiler.enable");

let isRunning = false;
process.on("SIGUSR2", () => {
  isRunning = !isRunning;
  if (isRunning) return session.post("Profiler.start", () => writeFileSync(running, ""));
  session.post("Profiler.stop", (_, { profile }) => {
    writeFileSync(running, JSON.stringify(profile));
    renameSync(running, written);
  });
});
