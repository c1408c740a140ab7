import { PinrunError } from '#contracts';

/** Another server of the cluster is running the tree, or has written to it since this server read it. */
export class SupersededError extends PinrunError {
  constructor() {
    super('RUNTIME_UNAVAILABLE', 'The run is moving between servers; try again.');
  }
}
