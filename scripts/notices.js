import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const HEADING = `# Third-party notices

Pinrun's package holds copies of the libraries below. The libraries inside Swagger UI have their notices in
swagger-ui/*.LICENSE.txt.
`;

/** Its licence files, or else the section on the licence in its README. @param {string} folder */
function licenceTextIn(folder) {
  /** @param {RegExp} name */
  const read = (name) =>
    readdirSync(folder, { withFileTypes: true })
      .filter((entry) => entry.isFile() && name.test(entry.name))
      .map((entry) => readFileSync(join(folder, entry.name), 'utf8').trim())
      .join('\n\n');
  return read(/^(licen[cs]e|copying|notice)/i) || /^#+ licen[cs]e\s+([^]*)/im.exec(read(/^readme/i))?.[1];
}

/** @param {string} folder */
function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const text = licenceTextIn(folder) ?? `The package names its licence, ${license}, and holds no text of it.`;
  return `## ${name} - ${version} (${license})\n\n${text}\n`;
}

/**
 * Writes the licence of every package that the build copied a file from.
 * @param {string[]} files
 * @param {string} consoleLicences The file in which Vite has listed those of the console.
 */
export function writeNotices(files, consoleLicences) {
  const folders = new Set(files.flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []));
  const notices = new Set(Array.from(folders, noticeOf).toSorted());
  const ofConsole = readFileSync(consoleLicences, 'utf8').replace(/^.*?(?=^## )/ms, '# In the console\n\n');
  writeFileSync('dist/THIRD-PARTY-NOTICES.md', [HEADING, ...notices, ofConsole].join('\n'));
}
