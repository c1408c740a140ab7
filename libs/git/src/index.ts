export { copyCommit } from './copy-commit.js';
export { CommitFiles } from './commit-files.js';
export { Repository } from './repository.js';
export { seedRepository } from './seed.js';
export { createSimBranch, isSimBranch } from './sim-branch.js';
export { type GitRequest, type GitResponse, type PushJudge, SmartHttp } from './smart-http.js';
export { WorkingTree } from './working-tree.js';
