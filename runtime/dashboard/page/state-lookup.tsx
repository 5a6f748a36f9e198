import { call, hasToken } from './client.ts';
import { useAction } from './hooks.ts';
import { Card, Form, NeedsToken, Problem } from './parts.tsx';

export function StateLookup() {
  const { value, error, isBusy, run } = useAction<string>();
  // Shown as it came: parsing it would round large numbers.
  const lookUp = ({ name, key }: Record<string, string>) =>
    run(async () => (await call(`state/${encodeURIComponent(name)}/${encodeURIComponent(key)}`)).text());
  return (
    <Card title="Queryable state">
      {hasToken() ? (
        <Form onSubmit={lookUp}>
          <input name="name" aria-label="State name" placeholder="Name" required />
          <input name="key" aria-label="Key" placeholder="Key" required />
          <button aria-busy={isBusy}>Look up</button>
        </Form>
      ) : (
        <NeedsToken to="look up state" />
      )}
      <Problem text={error} />
      <output>{value !== undefined && <pre class="scroll">{value}</pre>}</output>
    </Card>
  );
}
