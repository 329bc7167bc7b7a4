import type { Call, Reply } from "./isolate.js";

async function answer({ moduleUrl, name, args }: Call): Promise<Reply> {
  try {
    const tasks = (await import(moduleUrl)) as Record<string, (...args: unknown[]) => unknown>;
    return { result: await tasks[name](...args) };
  } catch (error) {
    return { error: (error instanceof Error && error.stack) || String(error) };
  }
}

process.on("message", (call: Call) => void answer(call).then((reply) => process.send?.(reply)));
process.on("disconnect", () => process.exit());
