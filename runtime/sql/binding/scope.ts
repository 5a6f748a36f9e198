import { invalid, type Place, suggest } from '../errors.ts';
import type { Expression } from '../expressions/expression.ts';
import { fieldOf } from '../functions/collections.ts';
import { fieldsOf, withNulls } from '../types/types.ts';

export interface Entry {
  name: string;
  /** The name or alias of the table that it belongs to. */
  table?: string;
  value: Expression;
  /** Reachable only with its table's name, because USING has merged it with another. */
  merged?: boolean;
}

/** The names that an expression can use. */
export class Scope {
  readonly entries: readonly Entry[];
  readonly outer: Scope | undefined;
  readonly #byName = new Map<string, Entry[]>();

  constructor(entries: readonly Entry[], outer?: Scope) {
    this.entries = entries;
    this.outer = outer;
    for (const entry of entries) this.#byName.set(entry.name, [...(this.#byName.get(entry.name) ?? []), entry]);
  }

  resolve(parts: readonly string[], at: Place): Expression {
    const found = this.#find(parts, at);
    if (found) return found.path.reduce((value, name) => fieldOf(value, name, at), found.entry.value);
    const all = this.#all();
    if (parts.length > 1) {
      const tables = all.flatMap((entry) => entry.table ?? (entry.value.type.names ? entry.name : []));
      throw invalid(`There is no table '${parts[0]}' here.${suggest(parts[0], tables, 'tables')}`, at);
    }
    const names = all.map((entry) => entry.name);
    throw invalid(`There is no column '${parts[0]}'.${suggest(parts[0], names, 'columns')}`, at);
  }

  /** What `*` or `name.*` stands for. */
  expand(parts: readonly string[], at: Place): Entry[] {
    if (parts.length === 0) return this.entries.filter((entry) => !entry.merged);
    const ofTable = this.entries.filter((entry) => parts.length === 1 && entry.table === parts[0]);
    if (ofTable.length > 0) return ofTable;
    const row = this.resolve(parts, at);
    if (!row.type.names) throw invalid(`'${parts.join('.')}' is neither a table nor a row.`, at);
    return fieldsOf(row.type).map(({ name }) => ({ name, value: fieldOf(row, name, at) }));
  }

  #all(): Entry[] {
    return [...this.entries, ...(this.outer ? this.outer.#all() : [])];
  }

  #find(parts: readonly string[], at: Place): { entry: Entry; path: readonly string[] } | undefined {
    const qualified = parts.length > 1 && this.entries.some((entry) => entry.table === parts[0]);
    const [name, ...path] = parts.slice(qualified ? 1 : 0);
    const matches = (this.#byName.get(name) ?? []).filter((entry) =>
      qualified ? entry.table === parts[0] : !entry.merged,
    );
    if (matches.length > 1) {
      const choices = matches.flatMap((entry) => (entry.table && !qualified ? `${entry.table}.${name}` : []));
      throw invalid(
        `The column '${name}' is ambiguous.`,
        at,
        choices.length > 1 ? `Write ${choices.join(' or ')}.` : undefined,
      );
    }
    if (matches.length === 1) return { entry: matches[0], path };
    if (!qualified) return this.outer && this.outer.#find(parts, at);
    const names = this.entries.filter((entry) => entry.table === parts[0]).map((entry) => entry.name);
    throw invalid(`The table '${parts[0]}' has no column '${name}'.${suggest(name, names, 'columns')}`, at);
  }
}

/** For the side of an outer join that may be missing. */
export const nullable = (entries: readonly Entry[]): Entry[] =>
  entries.map((entry) => ({ ...entry, value: { ...entry.value, type: withNulls(entry.value.type) } }));
