/**
 * Flaws that old versions of git and other tools wrote into many histories, and that do no harm. Git's checks of
 * what is fetched or pushed would refuse them; those against dangerous objects, such as a path into .git, stay on.
 */
const HARMLESS = [
  'badDate',
  'badDateOverflow',
  'badEmail',
  'badFilemode',
  'badName',
  'badTagName',
  'badTimezone',
  'missingEmail',
  'missingNameBeforeEmail',
  'missingSpaceBeforeDate',
  'missingSpaceBeforeEmail',
  'missingTaggerEntry',
  'multipleAuthors',
  'nulInCommit',
  'zeroPaddedDate',
  'zeroPaddedFilemode',
];

/** The settings that have git check the objects of a fetch, or of a push that it receives. */
export function objectChecks(side: 'fetch' | 'receive'): [key: string, value: string][] {
  return [
    [`${side}.fsckObjects`, 'true'],
    ...HARMLESS.map((flaw): [string, string] => [`${side}.fsck.${flaw}`, 'ignore']),
  ];
}
