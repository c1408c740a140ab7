import { rmSync } from 'node:fs';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { scratchDirectory } from './support/repo.js';
import { Stage, type StageOptions } from './support/stage.js';

/** One stage for all the tests of a file or a group. */
export function sharedStage(options?: StageOptions): Stage {
  const stage = new Stage(options);
  beforeAll(() => stage.start());
  afterAll(() => stage.stop());
  return stage;
}

/** A stage for this test alone. */
export function ownStage(options?: StageOptions): Promise<Stage> {
  const stage = new Stage(options);
  onTestFinished(() => stage.stop());
  return stage.start();
}

export function scratch(): string {
  const directory = scratchDirectory();
  onTestFinished(() => rmSync(directory, { recursive: true, force: true, maxRetries: 5 }));
  return directory;
}
