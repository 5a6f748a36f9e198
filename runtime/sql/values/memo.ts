const CAPACITY = 256;

/** For patterns and paths, which are nearly always the same from row to row but may come from data. */
export function memoize<T>(create: (text: string) => T): (text: string) => T {
  const known = new Map<string, T>();
  return (text) => {
    const found = known.get(text);
    if (found !== undefined || known.has(text)) return found as T;
    if (known.size >= CAPACITY) known.clear();
    const created = create(text);
    known.set(text, created);
    return created;
  };
}
