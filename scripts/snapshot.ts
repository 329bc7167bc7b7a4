/**
 * The committed record of what users rely on: the protos, the exported TypeScript API and the settings
 * page. By default it is refreshed; `--check` fails where the code has departed from it.
 * A change that breaks the protos is recorded only with `--allow-breaking`.
 */
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { API_REPORT, apiReport } from "./api-report.js";
import { SETTINGS_PAGE, settingsPage } from "./settings-page.js";

const PROTO_IMAGE = "api/protos.binpb";

const { values: flags } = parseArgs({
  options: { check: { type: "boolean" }, "allow-breaking": { type: "boolean" } },
});

function buf(...args: string[]): Buffer {
  const { status, stdout, error } = spawnSync("buf", args, { stdio: ["ignore", "pipe", "inherit"] });
  if (error) throw error;
  if (status === 0) return stdout;
  process.stderr.write(stdout);
  process.exit(1);
}

if (!flags["allow-breaking"]) buf("breaking", "--against", PROTO_IMAGE);

const snapshots = {
  [PROTO_IMAGE]: buf("build", "--exclude-source-info", "--output", "-"),
  [API_REPORT]: Buffer.from(apiReport()),
  [SETTINGS_PAGE]: Buffer.from(await settingsPage()),
};
for (const [path, contents] of Object.entries(snapshots)) {
  if (existsSync(path) && readFileSync(path).equals(contents)) continue;
  if (flags.check) {
    console.error(`${path} is out of date: run "npm run snapshot", and review the difference`);
    process.exitCode = 1;
  } else {
    writeFileSync(path, contents);
    console.log(`wrote ${path}`);
  }
}
