/**
 * XXH32 (seed 0) of a short ASCII string, read in place. Copying such a key into WebAssembly takes several
 * times as long as hashing it. A test holds this to the library, which hashes everything else.
 */
const MAX_LENGTH = 64;
const PRIME_1 = 0x9e3779b1 | 0;
const PRIME_2 = 0x85ebca77 | 0;
const PRIME_3 = 0xc2b2ae3d | 0;
const PRIME_4 = 0x27d4eb2f;
const PRIME_5 = 0x165667b1;

const words = new Int32Array(MAX_LENGTH / 4);

/** Undefined for any other string. */
export function hashShortAscii(key: string): number | undefined {
  const { length } = key;
  if (length > MAX_LENGTH) return undefined;
  const count = length >> 2;
  let seen = 0;
  for (let word = 0, at = 0; word < count; word++, at += 4) {
    const a = key.charCodeAt(at);
    const b = key.charCodeAt(at + 1);
    const c = key.charCodeAt(at + 2);
    const d = key.charCodeAt(at + 3);
    seen |= a | b | c | d;
    words[word] = a | (b << 8) | (c << 16) | (d << 24);
  }

  const striped = count & ~3;
  let hash = ((striped === 0 ? PRIME_5 : hashStripes(striped)) + length) | 0;
  for (let word = striped; word < count; word++) {
    hash = Math.imul(rotate(hash + Math.imul(words[word], PRIME_3), 17), PRIME_4);
  }
  for (let at = 4 * count; at < length; at++) {
    const byte = key.charCodeAt(at);
    seen |= byte;
    hash = Math.imul(rotate(hash + Math.imul(byte, PRIME_5), 11), PRIME_1);
  }
  if (seen >= 0x80) return undefined;
  hash = Math.imul(hash ^ (hash >>> 15), PRIME_2);
  hash = Math.imul(hash ^ (hash >>> 13), PRIME_3);
  return (hash ^ (hash >>> 16)) >>> 0;
}

function hashStripes(count: number): number {
  let a = (PRIME_1 + PRIME_2) | 0;
  let b = PRIME_2;
  let c = 0;
  let d = -PRIME_1 | 0;
  for (let word = 0; word < count; word += 4) {
    a = round(a, words[word]);
    b = round(b, words[word + 1]);
    c = round(c, words[word + 2]);
    d = round(d, words[word + 3]);
  }
  return (rotate(a, 1) + rotate(b, 7) + rotate(c, 12) + rotate(d, 18)) | 0;
}

function round(lane: number, word: number): number {
  return Math.imul(rotate(lane + Math.imul(word, PRIME_2), 13), PRIME_1);
}

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}
