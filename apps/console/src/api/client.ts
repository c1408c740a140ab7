import {
  ApiError,
  ConnectionError,
  type ErrorDetails,
  UnexpectedResponseError,
  createRouteClient,
} from '#client';

/** Rewords the errors that do not come from the server, as the console shows every error's message. */
function addRemedy(error: Error): Error {
  if (error instanceof ConnectionError)
    return new Error('The server cannot be reached. Check that Pinrun is running, then try again.', {
      cause: error,
    });
  if (error instanceof UnexpectedResponseError)
    return new Error(
      `Something other than Pinrun answered, with ${error.status}. Check the proxy before it.`,
    );
  return error;
}

/** The API of the server that serves this page. The browser sends the token in a cookie. */
export const api = createRouteClient({ url: '', mapError: addRemedy });

export function errorDetailsOf(error: unknown): ErrorDetails {
  return error instanceof ApiError ? error.details : {};
}
