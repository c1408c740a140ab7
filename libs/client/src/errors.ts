import type { Diagnostic, ErrorCode, FieldError } from './api-types.js';

export interface ErrorDetails {
  /** The inputs, or the fields of the request, that are invalid. */
  fields?: FieldError[];
  /** Why a workflow does not compile, or why its tests fail. */
  diagnostics?: Diagnostic[];
  [name: string]: unknown;
}

/** Thrown when the server answers a request with an error. The message says what to do about it. */
export class ApiError extends Error {
  override readonly name = 'ApiError';
  readonly error_code: ErrorCode;
  readonly details: ErrorDetails;

  constructor(
    /** The HTTP status. */
    readonly status: number,
    body: { error: string; error_code: ErrorCode; details?: ErrorDetails },
  ) {
    super(body.error);
    this.error_code = body.error_code;
    this.details = body.details ?? {};
  }
}

/** Thrown when no complete response arrives. The server may have carried the request out all the same. */
export class ConnectionError extends Error {
  override readonly name = 'ConnectionError';

  constructor(url: string, cause: unknown) {
    super(`The server at ${url} does not answer.`, { cause });
  }
}

/** Thrown when a response is not one of Pinrun's, such as the error page of a proxy. */
export class UnexpectedResponseError extends Error {
  override readonly name = 'UnexpectedResponseError';

  constructor(
    /** The HTTP status. */
    readonly status: number,
    /** The parsed body, if it was JSON. */
    readonly body?: unknown,
  ) {
    super(`Something other than Pinrun answered, with ${status}.`);
  }
}

/** Whether the server answered with an error; if `code` is given, with that one. */
export function isApiError<Code extends ErrorCode>(
  error: unknown,
  code?: Code,
): error is ApiError & { error_code: Code } {
  return error instanceof ApiError && (code === undefined || error.error_code === code);
}
