import { existsSync } from "node:fs";

const arch = process.platform === "linux" && process.arch === "arm64" ? "aarch64" : process.arch;
const binary = `node_modules/@bufbuild/buf-${process.platform}-${arch}/bin/buf`;

/** The binary itself where it is found: its launcher is a Node process, which costs more than a call. */
export const BUF = existsSync(binary) ? binary : "node_modules/.bin/buf";
