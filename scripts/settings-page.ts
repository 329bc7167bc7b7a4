import { format, resolveConfig } from "prettier";
import { SECTIONS } from "../src/node/settings/schema.js";
import { describeDefault, flagOf, type Section, type Setting } from "../src/node/settings/setting.js";

export const SETTINGS_PAGE = "docs/settings.md";

const INTRODUCTION = `<!-- Generated from src/node/settings by "npm run snapshot". -->

# Settings

With no settings, \`hypercache serve\` is a working cache on loopback. Each setting can be given in four
ways. Of the first three, the earlier wins; \`startNode\` reads no variables.

| Where | Example |
|---|---|
| Flag | \`--max-bytes 1GiB\` |
| Variable | \`HYPERCACHE_MAX_BYTES=1GiB\` |
| YAML or JSON file, named by \`--config\` or \`HYPERCACHE_CONFIG\` | \`max-bytes: 1GiB\` |
| Option of \`startNode\`, over its \`config\` file | \`maxBytes: "1GiB"\` |

\`\`\`yaml
node-id: cache-1
grpc-addr: :50051
dist-addr: :7946
seeds: [10.0.0.1:7946, 10.0.0.2:7946, 10.0.0.3:7946]
max-bytes: 4GiB
auth-token-file: tokens.txt
\`\`\`

- A duration reads \`250ms\`, \`30s\`, \`1h30m\` or \`7d\`; only \`0\` goes without a unit. A size reads
  \`512MiB\` (powers of 1,024), \`1GB\` (powers of 1,000) or a number of bytes. \`startNode\` also takes
  numbers, as milliseconds and bytes.
- A list is items between commas, a repeated flag, or a list in the file.
- A file may be UTF-8 or UTF-16, with any line ends. Quotes around numbers, and the letter case of keys
  and of choices, make no difference. A relative path in it starts from its folder.
- An empty variable, or a key with no value, is unset.
- A bad value, an unknown flag or key, or a setting that the backend cannot honour stops the start with
  exit code 2 and a message that names it. An unknown \`HYPERCACHE_*\` variable only warns, because
  Kubernetes injects some.

\`GET /config\` on the management port shows the settings in force, without secrets. \`SetLimits\` of
\`AdminService\` changes \`max-bytes\` and \`capacity\` on one node, until it restarts.
`;

function row(key: string, setting: Setting): string {
  const { kind, fallback, fallbackText, help } = setting;
  const isLiteral = fallbackText === undefined && kind.show(fallback) !== "";
  const byDefault = isLiteral ? `\`${describeDefault(setting)}\`` : describeDefault(setting);
  const value = (kind.placeholder || "true|false").replaceAll("|", ", ");
  return `| \`${flagOf(key)}\` | ${value} | ${byDefault} | ${help} |`;
}

function section({ title, only, settings }: Section): string {
  const backends = only?.backends.map((name) => `\`${name}\``).join(" or ");
  return [
    `## ${title}\n`,
    ...(only ? [`Only where \`backend\` is ${backends}.\n`] : []),
    // Aligned columns would be rewritten whole by any change to one description.
    "<!-- prettier-ignore -->",
    "| Setting | Value | Default | Meaning |",
    "|---|---|---|---|",
    ...Object.entries(settings).map(([key, setting]) => row(key, setting)),
    "",
  ].join("\n");
}

export async function settingsPage(): Promise<string> {
  const page = [INTRODUCTION, ...SECTIONS.map(section)].join("\n");
  return format(page, { ...(await resolveConfig(SETTINGS_PAGE)), filepath: SETTINGS_PAGE });
}
