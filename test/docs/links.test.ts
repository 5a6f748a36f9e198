import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { packageRoot } from '../../runtime/base/paths.ts';
import { pages } from './blocks.ts';

test.each(pages)('the links of $path lead somewhere', ({ path, prose }) => {
  const anchorsOf = (page) =>
    [...page.prose.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const links = [...prose.replace(/`[^`\n]*`/g, '').matchAll(/\]\((?!\w+:)([^)\s]+)\)/g)].map(([, link]) => link);
  const broken = links.filter((link) => {
    const [file, anchor] = link.split('#');
    const target = file ? posix.join(posix.dirname(path), file) : path;
    const page = pages.find((other) => other.path === target);
    return !existsSync(join(packageRoot, target)) || (anchor && page && !anchorsOf(page).includes(anchor));
  });
  expect(broken).toEqual([]);
});
