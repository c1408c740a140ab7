import { type CanActivate, Injectable } from '@nestjs/common';
import { Runtime } from '#host';

/** For routes that take on work: refuses them while the server is stopping, or cannot write. */
@Injectable()
export class AvailableGuard implements CanActivate {
  constructor(private readonly runtime: Runtime) {}

  canActivate(): boolean {
    if (this.runtime.unavailableError) throw this.runtime.unavailableError;
    return true;
  }
}
