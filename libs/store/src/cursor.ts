import { fieldsError } from '#contracts';

/** A cursor is the key of the last row shown: one number, or several with dots between. */
export function parseCursor(cursor: string | undefined): number[] {
  if (cursor === undefined) return [];
  if (/^\d{1,15}(\.\d{1,15})?$/.test(cursor)) return cursor.split('.').map(Number);
  throw fieldsError('REQUEST_INVALID', [
    { field: 'cursor', code: 'invalid', message: "cursor must be the last page's next_cursor" },
  ]);
}
