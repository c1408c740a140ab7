import { invalidFieldsError } from '#contracts';

/** Parses a page cursor, which is the sort key of the previous page's last row: one number, or two joined by a dot. */
export function parseCursor(cursor: string | undefined): number[] {
  if (cursor === undefined) return [];
  if (/^\d{1,15}(\.\d{1,15})?$/.test(cursor)) return cursor.split('.').map(Number);
  throw invalidFieldsError('REQUEST_INVALID', [
    { field: 'cursor', code: 'invalid', message: "cursor must be the last page's next_cursor" },
  ]);
}
