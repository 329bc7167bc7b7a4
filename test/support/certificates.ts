import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export interface Issued {
  certFile: string;
  keyFile: string;
}

/** A directory that is removed with `remove()`. */
export function scratchDirectory() {
  const root = mkdtempSync(join(tmpdir(), "hypercache-"));
  return { path: (name: string) => join(root, name), remove: () => rmSync(root, { recursive: true }) };
}

export type ScratchDirectory = ReturnType<typeof scratchDirectory>;

/** A throwaway CA. Needs `hasTool("openssl")`. */
export function createAuthority(directory: ScratchDirectory, authority = "ca") {
  let serial = 0;
  const create = (name: string, extensions: string[], signer?: Issued): Issued => {
    const stem = directory.path(`${authority}-${serial++}`);
    const issued = { certFile: `${stem}.crt`, keyFile: `${stem}.key` };
    const args = [
      ..."req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" "),
      ...["-subj", `/CN=${name}`, "-out", issued.certFile, "-keyout", issued.keyFile],
      ...extensions.flatMap((extension) => ["-addext", extension]),
      ...(signer ? ["-CA", signer.certFile, "-CAkey", signer.keyFile] : []),
    ];
    execFileSync("openssl", args, { stdio: "pipe" });
    return issued;
  };
  const root = create(authority, ["basicConstraints=critical,CA:TRUE", "keyUsage=keyCertSign"]);
  return {
    caFile: root.certFile,
    node: (name: string) =>
      create(
        name,
        ["extendedKeyUsage=serverAuth,clientAuth", "subjectAltName=IP:127.0.0.1,DNS:localhost"],
        root,
      ),
    client: (name: string, extensions = ["extendedKeyUsage=clientAuth"]) => create(name, extensions, root),
  };
}
