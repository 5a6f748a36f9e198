import picomatch from 'picomatch';
import type { Places } from './places.ts';

export interface FoundFile {
  path: string;
  size: number;
  modifiedAt: number;
}

/** By Hadoop's custom, such names are unfinished files and markers. */
const isHidden = (relative: string): boolean => /(^|\/)[._]/.test(relative);

/** The file that `path` names, else the files under that folder, else those that it matches as a glob. */
export async function listFiles(places: Places, path: string, signal: AbortSignal): Promise<FoundFile[]> {
  async function under(base: string, accepts: (relative: string) => boolean): Promise<FoundFile[]> {
    const { store, key } = places.find(base || '.');
    const folder = key === '' ? '' : `${key}/`;
    return (await store.list(key, { signal })).flatMap(({ key: found, size, modifiedAt }) => {
      const relative = found === key ? '' : found.startsWith(folder) ? found.slice(folder.length) : undefined;
      if (relative === undefined || isHidden(relative) || !accepts(relative)) return [];
      return [{ path: [base, relative].filter(Boolean).join('/'), size, modifiedAt }];
    });
  }

  const literal = await under(path, () => true);
  const segments = path.split('/');
  const firstGlob = segments.findIndex((segment) => /[*?[{]/.test(segment));
  if (literal.length > 0 || firstGlob < 0) return literal;
  const matches = picomatch(segments.slice(firstGlob).join('/'), { noextglob: true });
  // A glob may match a folder, which stands for the files in it.
  const accepts = (relative: string) =>
    relative.split('/').some((_, at, all) => matches(all.slice(0, at + 1).join('/')));
  return under(segments.slice(0, firstGlob).join('/'), accepts);
}
