import type { DataStream } from '../api/index.ts';
import { invalid } from './errors.ts';
import { propertyKey } from './expressions/code.ts';
import { reference, strict } from './expressions/expression.ts';
import { explain } from './planning/explain.ts';
import type { Plan } from './planning/plan.ts';
import { KIND_NAMES } from './steps/changes.ts';
import type { BuildContext } from './steps/context.ts';
import { typeName } from './types/types.ts';
import { exporter } from './values/external.ts';

export interface Change<Row> {
  kind: '+I' | '-U' | '+U' | '-D';
  row: Row;
}

/** The result of a query. It adds nothing to the job until it is turned into a stream. */
export class Table<Row = Record<string, unknown>> {
  readonly columns: readonly { name: string; type: string }[];
  /** Whether every change is an insert, so that `toStream` can be used. */
  readonly appendOnly: boolean;
  readonly #plan: Plan;
  readonly #context: BuildContext;

  /** @internal */
  constructor(plan: Plan, context: BuildContext) {
    this.#plan = plan;
    this.#context = context;
    this.columns = plan.fields.map(({ name, type }) => ({ name, type: typeName(type) }));
    this.appendOnly = !plan.traits.updatedBy;
  }

  /** If the query selects an event-time attribute, the first one is the timestamp of the records. */
  toStream<T = Row>(): DataStream<T> {
    const { updatedBy } = this.#plan.traits;
    if (updatedBy)
      throw invalid(
        `The query's rows update, because of ${updatedBy}.`,
        undefined,
        'Use toChangelog() in place of toStream().',
      );
    return this.#build(false);
  }

  toChangelog<T = Row>(): DataStream<Change<T>> {
    return this.#build(true);
  }

  explain(): string {
    return explain(this.#plan.relation);
  }

  #build<T>(withKind: boolean): DataStream<T> {
    const { relation, fields, traits } = this.#plan;
    const flow = this.#context.build(
      relation,
      fields.map((field) => field.column),
    );
    const time = fields.find((field) => traits.times.get(field.column) === 'event');
    return flow.toStream<T>(
      (read, code) => {
        const properties = fields.map(({ name, column, type }) => {
          const convert = exporter(type);
          return `${propertyKey(name)}: ${read(convert ? strict('EXPORT', [reference(column)], type, convert) : reference(column))}`;
        });
        const row = `{ ${properties.join()} }`;
        return withKind ? `{ kind: ${code.constant(KIND_NAMES)}[${flow.updating ? 'r.k' : 0}], row: ${row} }` : row;
      },
      time && reference(time.column),
    );
  }
}
