import type { ComponentChildren } from 'preact';
import type { Activity } from '../activity.ts';
import { formatDuration } from '../format.ts';

export function Card({
  title,
  aside,
  children,
}: {
  title: string;
  aside?: ComponentChildren;
  children: ComponentChildren;
}) {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}

export function Table({ label, columns, children }: { label: string; columns: string[]; children: ComponentChildren }) {
  return (
    <div class="scroll" tabIndex={0}>
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map((column) => (
              <th scope="col">{column}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

/** Shares side by side in one bar, by their colour's class. The figures always stand beside it as text. */
export function Bar({ shares }: { shares: Record<string, number> }) {
  return (
    <span class="bar" aria-hidden="true">
      {Object.entries(shares).map(([kind, share]) => (
        <span class={kind} style={{ width: `${share * 100}%` }} />
      ))}
    </span>
  );
}

export function Problem({ text }: { text?: string }) {
  return text === undefined ? null : (
    <p class="problem" role="alert">
      {text}
    </p>
  );
}

/** A form whose handler gets its fields by name. */
export function Form(props: { onSubmit(fields: Record<string, string>): void; children: ComponentChildren }) {
  const submit = (event: Event) => {
    event.preventDefault();
    props.onSubmit(Object.fromEntries(new FormData(event.currentTarget as HTMLFormElement)) as Record<string, string>);
  };
  return <form onSubmit={submit}>{props.children}</form>;
}

export const NeedsToken = ({ to }: { to: string }) => <p class="note">Enter the job's token above to {to}.</p>;

export const Time = ({ iso }: { iso: string }) => <time title={iso}>{new Date(iso).toLocaleTimeString()}</time>;

export const lagOf = ({ watermark }: Pick<Activity, 'watermark'>): string =>
  watermark === undefined ? '–' : formatDuration(Date.now() - watermark);
