import * as z from 'zod';

const UNIT_PREFIXES = ['', 'k', 'm', 'g', 't'];
const SIZE_PATTERN = /^(?:(\d+) ?b?|(\d+(?:\.\d+)?) ?([kmgt])(?:i?b?))$/;
const HINT = 'must be a number of bytes or a size such as 512MiB or 2GiB, above 0 and below 8192TiB';

/** Returns NaN for text that is not a size. */
function parseByteSize(text: string): number {
  const [, bytes, amount, prefix = ''] = SIZE_PATTERN.exec(text.toLowerCase()) ?? [];
  return Math.floor(Number(bytes ?? amount) * 1024 ** UNIT_PREFIXES.indexOf(prefix));
}

/** A setting that is a size, in bytes. Units are powers of 1024, as in Docker: `2GiB`, `2GB` and `2g` are the same. */
export const byteSizeSchema = z.string().transform(parseByteSize).pipe(z.int(HINT).min(1, HINT));
