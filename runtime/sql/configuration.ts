// SET and RESET.
import { optionError, Options } from './connectors/options.ts';
import { nearest, unsupported } from './errors.ts';
import type { Option } from './syntax/ast.ts';
import { findZone, UTC, type Zone } from './values/zone.ts';

const KEYS = {
  zone: 'table.local-time-zone',
  ttl: 'table.exec.state.ttl',
  idleAfter: 'table.exec.source.idle-timeout',
  nulls: 'table.exec.sink.not-null-enforcer',
  mode: 'execution.runtime-mode',
  legacyCasts: 'table.exec.legacy-cast-behaviour',
  dialect: 'table.sql-dialect',
};

/** Flink's other settings tune Flink, or are fields of the manifest here. */
const IGNORED =
  /^(table|execution|pipeline|parallelism|state|restart-strategy|sql-client|taskmanager|jobmanager|rest|web|metrics)[.-]/;

export interface Configuration {
  zone: Zone;
  ttl: number | undefined;
  idleAfter: number | undefined;
  dropsNulls: boolean;
}

export const DEFAULTS: Configuration = { zone: UTC, ttl: undefined, idleAfter: undefined, dropsNulls: false };

export function checkKey({ key, at }: Option): void {
  const known = Object.values(KEYS);
  if (known.includes(key)) return;
  const meant = nearest(key, known);
  const isSlip =
    meant !== undefined &&
    Math.abs(meant.length - key.length) <= 2 &&
    meant.split('.').length === key.split('.').length;
  if (!isSlip && IGNORED.test(key)) return;
  throw optionError(
    `There is no setting '${key}'.${meant ? ` Did you mean '${meant}'?` : ''}`,
    at,
    `These have an effect: ${known.slice(0, 4).join(', ')}.`,
  );
}

export function configure(settings: readonly Option[]): Configuration {
  if (settings.length === 0) return DEFAULTS;
  const { at } = settings.at(-1)!;
  const options = new Options(settings, at);
  const zone = findZone(options.text(KEYS.zone) ?? 'UTC');
  if (!zone) throw options.wrong(KEYS.zone, 'is not a time zone.', "Write it like 'Europe/Oslo' or 'GMT+08:00'.");
  if (options.oneOf(KEYS.mode, ['streaming', 'automatic', 'batch']) === 'batch')
    throw unsupported('Batch mode', at, 'A stream job ends when its input does.');
  if (options.oneOf(KEYS.legacyCasts, ['disabled', 'enabled']) === 'enabled')
    throw unsupported('The legacy behaviour of CAST', at, 'Use TRY_CAST.');
  options.oneOf(KEYS.dialect, ['default']);
  return {
    zone,
    ttl: options.duration(KEYS.ttl) || undefined,
    idleAfter: options.duration(KEYS.idleAfter) || undefined,
    dropsNulls: options.oneOf(KEYS.nulls, ['ERROR', 'DROP']) === 'DROP',
  };
}
