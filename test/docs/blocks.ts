// Reads the fenced blocks of the manual. docs/README.md says how a block is marked.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from '../../runtime/base/paths.ts';

const BLOCK = /(?:<!-- given:((?:(?!-->)[^])*)-->\s*)?^( *)```(\w*)(.*)\n([^]*?)^\2```$/gm;

export const pages = globSync(['README.md', 'docs/**/*.md', 'examples/**/README.md'], { cwd: packageRoot })
  .sort()
  .map((path) => {
    const text = readFileSync(join(packageRoot, path), 'utf8');
    const blocks = [...text.matchAll(BLOCK)].map(
      ({ 1: given = '', 2: indent, 3: language, 4: info, 5: body, index }) => {
        const marks = info.split(' ').filter(Boolean);
        const valuesOf = (name) =>
          marks.filter((mark) => mark.startsWith(`${name}=`)).map((mark) => mark.slice(name.length + 1));
        const code = body.replace(new RegExp(`^${indent}`, 'gm'), '');
        return {
          place: `${path}:${text.slice(0, index).split('\n').length}`,
          language,
          marks,
          file: valuesOf('file')[0],
          params: valuesOf('param'),
          code: given ? `${given.trim()}\n${code}` : code,
        };
      },
    );
    return { path, blocks, prose: text.replace(BLOCK, '') };
  });

export const blocksIn = (...languages) =>
  pages.flatMap(({ blocks }) => blocks).filter(({ language }) => languages.includes(language));
