import type { Diagnostic, ErrorBody, ErrorCode, FieldFault, Page } from '#contracts';
import { LIMITS } from '#contracts/limits';

type Refusal = Omit<ErrorBody, 'details'> & {
  details: { fields?: FieldFault[]; diagnostics?: Diagnostic[] };
};

/** The server answered, and said no. */
class ApiError extends Error {
  constructor(readonly body: Refusal) {
    super(body.error);
  }
}

export function isRefusal(error: unknown, code: ErrorCode): boolean {
  return error instanceof ApiError && error.body.error_code === code;
}

export function detailsOf(error: unknown): Refusal['details'] {
  return error instanceof ApiError ? error.body.details : {};
}

/** Encodes each value as one segment of the path. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw({ raw: parts }, ...values.map(encodeURIComponent));
}

/** Leaves out what is not set. */
export function withQuery(url: string, query: Record<string, string | number | null | undefined>): string {
  const set = Object.entries(query).filter(([, value]) => (value ?? '') !== '');
  const search = new URLSearchParams(set.map(([name, value]) => [name, String(value)])).toString();
  return search ? `${url}?${search}` : url;
}

export async function request<Answer>(method: string, url: string, body?: object): Promise<Answer> {
  const response = await fetch(url, {
    method,
    headers: { accept: 'application/json', ...(body && { 'content-type': 'application/json' }) },
    body: body && JSON.stringify(body),
  }).catch((cause: unknown) => {
    throw new Error('The server cannot be reached. Check that Pinrun is running, then try again.', { cause });
  });
  if (!response.headers.get('content-type')?.includes('application/json'))
    throw new Error(
      `Something other than Pinrun answered, with ${response.status}. Check the proxy before it.`,
    );
  if (response.ok) return response.json();
  throw new ApiError(await response.json());
}

export function get<Answer>(url: string): Promise<Answer> {
  return request('GET', url);
}

export async function getAll<Item>(url: string): Promise<Item[]> {
  const items: Item[] = [];
  let cursor: string | null = null;
  do {
    const page: Page<Item> = await get(withQuery(url, { limit: LIMITS.pageSize, cursor }));
    items.push(...page.items);
    cursor = page.next_cursor;
  } while (cursor !== null);
  return items;
}
