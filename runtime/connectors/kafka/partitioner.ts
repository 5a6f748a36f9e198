const M = 0x5bd1e995;

/** The partition that Java's producer chooses: murmur2 of the key, with the top bit cleared. */
export function javaPartition(key: Uint8Array, partitions: number): number {
  const whole = key.length & ~3;
  let hash = 0x9747b28c ^ key.length;
  for (let at = 0; at < whole; at += 4) {
    const word = Math.imul(key[at] | (key[at + 1] << 8) | (key[at + 2] << 16) | (key[at + 3] << 24), M);
    hash = Math.imul(hash, M) ^ Math.imul(word ^ (word >>> 24), M);
  }
  for (let at = whole; at < key.length; at++) hash ^= key[at] << (8 * (at - whole));
  if (whole < key.length) hash = Math.imul(hash, M);
  hash = Math.imul(hash ^ (hash >>> 13), M);
  return ((hash ^ (hash >>> 15)) & 0x7fffffff) % partitions;
}
