// Paths are relative, so the page also works behind a proxy that adds a prefix.
const TOKEN = 'millrace-token';
const TIMEOUT_MS = 15_000;

/** `millrace run` prints a link with the token after `#`, which a browser sends to no server. */
export function takeTokenFromAddress(): void {
  const token = /^#token=(.+)/.exec(location.hash)?.[1];
  if (token === undefined) return;
  setToken(decodeURIComponent(token));
  history.replaceState(null, '', location.pathname);
}

export const hasToken = (): boolean => sessionStorage.getItem(TOKEN) !== null;

export function setToken(token: string): void {
  // A header can hold nothing else.
  sessionStorage.setItem(TOKEN, token.replace(/[^ -~]/g, '').trim());
}

/** Rejects with the server's own message. A token that is refused is forgotten. */
export async function call(path: string, body?: object): Promise<Response> {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(`api/v1/${path}`, {
    method: body ? 'POST' : 'GET',
    body: body && JSON.stringify(body),
    headers: token === null ? {} : { authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.ok) return response;
  if (response.status === 401 && token === sessionStorage.getItem(TOKEN)) sessionStorage.removeItem(TOKEN);
  const { message = response.statusText, fix = '' } = await response.json().catch(() => ({}));
  throw new Error(`${message} ${response.status < 402 ? '' : fix}`.trim());
}

export const read = async <T>(path: string): Promise<T> => (await call(path)).json();
