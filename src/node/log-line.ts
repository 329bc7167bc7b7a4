import { printable, printableWord } from "../model/printable.js";

/** A JSON log line as people read it. Anything else, such as a stack trace, is only made printable. */
export function readableLine(line: string): string {
  const entry = parseEntry(line);
  if (entry === undefined) return printable(line);
  const { time, level, node, msg, ...fields } = entry;
  const words = [
    String(time).slice("0000-00-00T".length, -1),
    String(level).toUpperCase().padEnd(5),
    ...(typeof node === "string" ? [`[${printableWord(node)}]`] : []),
    String(msg),
    ...Object.entries(fields).map(
      ([name, value]) =>
        `${name}=${typeof value === "string" ? printableWord(value) : JSON.stringify(value)}`,
    ),
  ];
  return printable(words.join(" "));
}

function parseEntry(line: string): Record<string, unknown> | undefined {
  try {
    const entry: unknown = JSON.parse(line);
    return typeof entry === "object" && entry !== null && "level" in entry ? entry : undefined;
  } catch {
    return undefined;
  }
}
