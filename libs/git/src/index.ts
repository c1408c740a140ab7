export { moveMain } from './checkout.js';
export { CommitFiles } from './commit-files.js';
export { commitsTouching, mainLine } from './log.js';
export { Remote, isRemoteAddress } from './remote.js';
export { Repository } from './repository.js';
export { seedRepository } from './seed.js';
export {
  SIM_BRANCH_LIFE_MS,
  type SimCommit,
  createSimBranch,
  expireSimBranches,
  isSimBranch,
  writeSimBranch,
} from './sim-branch.js';
export { type GitRequest, type GitResponse, type PushJudge, SmartHttp } from './smart-http.js';
export { WorkingTree } from './working-tree.js';
export { type NewFile, writeCommit } from './write-commit.js';
