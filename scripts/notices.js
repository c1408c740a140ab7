import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const HEADING = `# Third-party notices

Pinrun's package holds copies of the libraries below. The libraries inside Swagger UI have their notices in
swagger-ui/*.LICENSE.txt.
`;

/** Returns a package's licence files, or else the licence section of its README. @param {string} folder */
function readLicenceText(folder) {
  /** @param {RegExp} name */
  const read = (name) =>
    readdirSync(folder, { withFileTypes: true })
      .filter((entry) => entry.isFile() && name.test(entry.name))
      .map((entry) => readFileSync(join(folder, entry.name), 'utf8').trim())
      .join('\n\n');
  return read(/^(licen[cs]e|copying|notice)/i) || /^#+ licen[cs]e\s+([^]*)/im.exec(read(/^readme/i))?.[1];
}

/** @param {string} folder */
function formatNotice(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const text =
    readLicenceText(folder) ?? `The package names its licence, ${license}, and holds no text of it.`;
  return `## ${name} - ${version} (${license})\n\n${text}\n`;
}

/**
 * Writes the licence of every package that the build copied a file from.
 * @param {string[]} files
 * @param {string} consoleLicences The file in which Vite has listed the licences of the console's libraries.
 */
export function writeNotices(files, consoleLicences) {
  const folders = new Set(files.flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []));
  const notices = new Set(Array.from(folders, formatNotice).toSorted());
  const consoleNotices = readFileSync(consoleLicences, 'utf8').replace(
    /^.*?(?=^## )/ms,
    '# In the console\n\n',
  );
  writeFileSync('dist/THIRD-PARTY-NOTICES.md', [HEADING, ...notices, consoleNotices].join('\n'));
}
