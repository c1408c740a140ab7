/**
 * Harmless flaws that old versions of git and other tools wrote into many histories. Git's checks of fetched and
 * pushed objects would reject them, so they are ignored. The checks for dangerous objects, such as a path into .git,
 * stay on.
 */
const HARMLESS_FSCK_ERRORS = [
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

/** Returns the settings that make git check the objects of a fetch, or of a push that it receives. */
export function fsckConfig(side: 'fetch' | 'receive'): [key: string, value: string][] {
  return [
    [`${side}.fsckObjects`, 'true'],
    ...HARMLESS_FSCK_ERRORS.map((messageId): [string, string] => [`${side}.fsck.${messageId}`, 'ignore']),
  ];
}
