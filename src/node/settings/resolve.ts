import { CacheError } from "../../model/errors.js";
import { hasPlaceholder } from "../../model/placeholders.js";
import { SECTIONS, SETTINGS, type Settings } from "./schema.js";
import { type BackendName, flagOf, type Section } from "./setting.js";
import type { Given } from "./sources.js";

/**
 * Checks what was given, the weakest source first, and fills in the defaults. A value that a stronger
 * source overrides is checked too. One error lists every problem, each by where it was written.
 */
export function resolveSettings(given: readonly Given[]): Settings {
  const values = Object.fromEntries([...SETTINGS].map(([key, { fallback }]) => [key, fallback]));
  const problems: string[] = [];
  for (const { key, value, origin } of given) {
    const result = SETTINGS.get(key)?.kind.schema.safeParse(value);
    if (result?.success) values[key] = result.data;
    else problems.push(`${origin}: ${result?.error.issues[0].message ?? "there is no such setting"}`);
  }
  const settings = values as Settings;
  if (problems.length === 0) problems.push(...unhonoured(given, settings.backend), ...conflicts(settings));
  if (problems.length > 0) throw new CacheError("BAD_REQUEST", problems.join("\n"));
  return settings;
}

/** The settings that this backend uses, by their flags' names and without secrets. */
export function publicSettings(settings: Settings): Record<string, string | number | boolean> {
  return Object.fromEntries(
    SECTIONS.filter((section) => applies(section, settings.backend))
      .flatMap((section) => Object.entries(section.settings))
      .map(([key, { kind }]) => [flagOf(key), kind.show(settings[key as keyof Settings])]),
  );
}

/** Such a value, as in `node-id: ${HOSTNAME}`, is valid as it stands, so it earns only a warning. */
export function unexpandedSettings(settings: Settings): string[] {
  return Object.entries(publicSettings(settings))
    .filter(([, shown]) => hasPlaceholder(String(shown)))
    .map(
      ([name, shown]) => `${name}: ${JSON.stringify(shown)} is taken literally; variables are not expanded`,
    );
}

function applies({ only }: Section, backend: BackendName): boolean {
  return only?.backends.includes(backend) ?? true;
}

function unhonoured(given: readonly Given[], backend: BackendName): string[] {
  return SECTIONS.filter((section) => !applies(section, backend)).flatMap(({ settings, only }) =>
    given
      .filter(({ key }) => key in settings)
      .map(({ origin }) => `${origin}: the ${backend} backend cannot honour it; ${only?.reason}`),
  );
}

function* conflicts(settings: Settings): Generator<string> {
  const { backend, redisUrl } = settings;
  if (settings.cluster === "") yield "cluster: the name must not be empty";
  if (backend !== "cluster" && redisUrl.length === 0) yield `the ${backend} backend needs redis-url`;
  if (backend === "redis" && redisUrl.length > 1) yield "redis-url: only redis-cluster takes several";
  if (settings.bootstrapExpect > 1 && settings.seeds.length === 0) {
    yield "bootstrap-expect needs seeds, at which to find the other nodes";
  }
}
