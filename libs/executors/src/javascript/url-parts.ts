/** The properties of a `URL` that can be changed one by one. Both the host and the guest use this list. */
export const SETTABLE_URL_PARTS = [
  'protocol',
  'username',
  'password',
  'host',
  'hostname',
  'port',
  'pathname',
  'search',
  'hash',
] as const;

export type SettableUrlPart = (typeof SETTABLE_URL_PARTS)[number];

export type UrlParts = Record<SettableUrlPart | 'href' | 'origin', string>;
