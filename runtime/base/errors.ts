export interface JobErrorOptions {
  /** A stable name for the kind of fault, in UpperCamelCase. It becomes the reason of a condition. */
  code: string;
  /** What the user should do. */
  fix?: string;
  /** Whether starting the job again could help. False by default: the job then fails without restarting. */
  retryable?: boolean;
  cause?: unknown;
}

/** A fault that the user can act on. Its message names the cause and the place, and holds no secret. */
export class JobError extends Error {
  override readonly name: string = 'JobError';
  readonly code: string;
  readonly fix: string | undefined;
  readonly retryable: boolean;

  constructor(message: string, { code, fix, retryable = false, cause }: JobErrorOptions) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.fix = fix;
    this.retryable = retryable;
  }
}

/** An error as it crosses threads and processes, and as status shows it. */
export interface Failure {
  code: string;
  message: string;
  fix?: string;
  retryable: boolean;
  operator?: string;
  subtask?: number;
  /** The user's own frames, innermost first, such as `job.ts:12:5`. */
  stack?: string[];
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}

/** The text that a person reads: the cause, the place and the fix. */
export function describeFailure({ message, fix, operator, stack = [] }: Failure): string {
  const lines = [operator === undefined ? message : `Operator "${operator}" failed: ${message}`];
  lines.push(...stack.map((frame) => `    at ${frame}`));
  if (fix) lines.push(fix);
  return lines.join('\n');
}

/** Carries a Failure that was described in another thread or process. */
export class FailureError extends Error {
  override readonly name: string = 'FailureError';
  readonly failure: Failure;

  constructor(failure: Failure, cause?: unknown) {
    super(describeFailure(failure), cause === undefined ? undefined : { cause });
    this.failure = failure;
  }
}

/** `frames` picks the user's own frames out of a stack. What a user's code throws may pass, so it is retryable. */
export function failureOf(error: unknown, frames: (stack: string) => string[] = () => []): Failure {
  if (error instanceof FailureError) return error.failure;
  const stacks = [error instanceof Error && error.cause, error].map((each) =>
    each instanceof Error ? frames(each.stack ?? '') : [],
  );
  const stack = stacks.find((found) => found.length > 0);
  if (error instanceof JobError) {
    return { code: error.code, message: error.message, fix: error.fix, retryable: error.retryable, stack };
  }
  const kind = error instanceof Error && error.name !== 'Error' ? `${error.name}: ` : '';
  return { code: 'JobThrew', message: kind + messageOf(error), retryable: true, stack };
}
