// A query over rows that come and go must end where it would if it had seen only the rows that stay.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { rowsOf } from './support.ts';

const small = fc.option(fc.integer({ min: 0, max: 3 }), { freq: 6 });
const history = fc.array(fc.tuple(fc.record({ k: small, v: small }), fc.option(fc.nat(), { freq: 2 })), {
  minLength: 8,
  maxLength: 25,
});

/** A step with a number first takes back one of the rows that are there. */
function play(steps) {
  const [changes, live] = [[], []];
  for (const [{ k, v }, gone] of steps) {
    if (gone !== null && live.length > 0) changes.push({ kind: '-D', row: live.splice(gone % live.length, 1)[0] });
    live.push({ k, v });
    changes.push({ kind: '+I', row: { k, v } });
  }
  return { changes, live };
}

test.each([
  'SELECT k, COUNT(DISTINCT v) a, MIN(v) b, MAX(v) c, SUM(v) d, COLLECT(v) IS NULL e FROM l GROUP BY k',
  'SELECT l.k, l.v, r.v w FROM l FULL JOIN r ON l.k = r.k AND l.v <= r.v',
  'SELECT k, v FROM l WHERE v NOT IN (SELECT v FROM r WHERE r.k = l.k)',
  'SELECT k, v IN (SELECT v FROM r WHERE k = 1) found FROM l',
  'SELECT * FROM (SELECT k, v, ROW_NUMBER() OVER (PARTITION BY k ORDER BY v DESC) n FROM l) WHERE n BETWEEN 2 AND 3',
  'SELECT k, v FROM l ORDER BY v, k LIMIT 3 OFFSET 1',
  'SELECT k, v, SUM(v) OVER (PARTITION BY k ORDER BY v) s FROM l',
  'SELECT k FROM l EXCEPT ALL (SELECT k FROM r UNION ALL SELECT v FROM l)',
])('%s', (query) =>
  fc.assert(
    fc.asyncProperty(history, history, async (...histories) => {
      const played = histories.map(play);
      const views = (part) => (catalog) =>
        ['l', 'r'].forEach((name, side) =>
          catalog.createView(name, played[side][part], 'k INT, v INT', { changelog: part === 'changes' }),
        );
      expect(await rowsOf(views('changes'), query, { parallelism: 2 })).toEqual(await rowsOf(views('live'), query));
    }),
    { seed: 1, numRuns: 4, endOnFailure: true },
  ),
);
