const WORD_BYTES = 8;
const OBJECT_BYTES = 16;
/** Bounds the cost of one estimate; what lies beyond is not counted. */
const MAX_OBJECTS = 100_000;

/**
 * The default `sizeOf`: the key, and roughly what the value holds. Text counts as UTF-8, binary data
 * by its length and any other primitive as a word. Objects are walked, each once, without running getters.
 */
export function estimateSize(value: unknown, key = ""): number {
  const keyBytes = Buffer.byteLength(key);
  if (!isContainer(value)) return keyBytes + leafSize(value);

  let bytes = keyBytes;
  const containers = new Set<object>([value]);
  const count = (member: unknown): void => {
    if (!isContainer(member)) bytes += leafSize(member);
    else if (containers.size < MAX_OBJECTS) containers.add(member);
  };
  for (const container of containers) {
    bytes += OBJECT_BYTES;
    if (Array.isArray(container) || container instanceof Set) {
      container.forEach(count);
    } else if (container instanceof Map) {
      for (const pair of container) pair.forEach(count);
    } else {
      for (const name of Object.keys(container)) {
        bytes += name.length;
        count(Object.getOwnPropertyDescriptor(container, name)?.value);
      }
    }
  }
  return bytes;
}

function isBinary(value: unknown): value is { byteLength: number } {
  return ArrayBuffer.isView(value) || value instanceof ArrayBuffer || value instanceof SharedArrayBuffer;
}

function isContainer(value: unknown): value is object {
  return typeof value === "object" && value !== null && !isBinary(value);
}

function leafSize(value: unknown): number {
  if (typeof value === "string") return Buffer.byteLength(value);
  return isBinary(value) ? value.byteLength : WORD_BYTES;
}
