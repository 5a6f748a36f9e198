import { COLLECTIONS } from './collections.ts';
import { JSON_FUNCTIONS } from './json.ts';
import { LOGIC } from './logic.ts';
import { MATH } from './math.ts';
import { PATTERNS } from './patterns.ts';
import { Registry } from './registry.ts';
import { STRINGS } from './strings.ts';
import { TIMES } from './time.ts';

export const SCALAR_FUNCTIONS = new Registry(LOGIC, MATH, STRINGS, PATTERNS, TIMES, COLLECTIONS, JSON_FUNCTIONS);
