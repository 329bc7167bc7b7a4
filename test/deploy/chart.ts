import { execFileSync } from "node:child_process";
import { parseAllDocuments } from "yaml";
import type { Host } from "../support/namespaces.js";
import { type ContainerSpec, IMAGE } from "./engine.js";
import { findHelm } from "./helm-binary.js";

export const HELM = findHelm();
export const CHART = "deploy/helm/hypercache";
export const NAME = "demo-hypercache";

type Manifest = ReturnType<typeof JSON.parse>;

export function helm(args: string[], values: object = {}): string {
  const input = JSON.stringify(values);
  return execFileSync(HELM!, [...args, "--values", "-"], { input, encoding: "utf8", stdio: "pipe" });
}

/** The release `demo` in the namespace `caches`, with some objects that were there before it. */
export function render(values: object = {}, existing: Manifest[] = []) {
  const documents = parseAllDocuments(helm(["template", "demo", CHART, "--namespace", "caches"], values));
  const objects: Manifest[] = [...documents.map((document) => document.toJS()), ...existing];
  const find = (kind: string, name = NAME) =>
    objects.find((object) => object.kind === kind && object.metadata.name === name);

  function filesOf({ configMap, secret }: Manifest): [string, string][] {
    if (configMap) return Object.entries(find("ConfigMap", configMap.name).data);
    const { data } = find("Secret", secret.secretName);
    const items: Manifest[] = secret.items ?? Object.keys(data).map((key) => ({ key, path: key }));
    return items.map(({ key, path }) => [path, atob(data[key])]);
  }

  /** What the kubelet would start for one pod of a StatefulSet or a Job. */
  function containerOf(workload: Manifest, podName: string, host: Host): ContainerSpec {
    const { containers, volumes } = workload.spec.template.spec;
    const { command, args = command ? [] : IMAGE.cmd, env: variables, volumeMounts } = containers[0];
    const fields: Record<string, string> = { "metadata.name": podName, "status.podIP": host.address };
    const env: Record<string, string> = {};
    const expand = (text: string) =>
      text.replace(/\$\((\w+)\)|\$\$/g, (whole, name) => (name ? (env[name] ?? whole) : "$"));
    for (const { name, value, valueFrom } of variables) {
      env[name] = valueFrom ? fields[valueFrom.fieldRef.fieldPath] : expand(value);
    }
    const files: Record<string, string> = {};
    for (const { name, mountPath } of volumeMounts) {
      const volume = volumes.find((candidate: Manifest) => candidate.name === name);
      for (const [path, text] of filesOf(volume)) files[`${mountPath}/${path}`] = text;
    }
    return { command: [...(command ?? IMAGE.entrypoint), ...args].map(expand), env, files };
  }

  const statefulSet = find("StatefulSet");
  return {
    objects,
    find,
    containerOf,
    statefulSet,
    container: statefulSet.spec.template.spec.containers[0],
    settings: JSON.parse(find("ConfigMap").data["settings.json"]),
    scaleDown: find("Job", `${NAME}-scale-down`),
  };
}

export type Release = ReturnType<typeof render>;
