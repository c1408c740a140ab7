import { type CanActivate, Injectable } from '@nestjs/common';
import { Runtime } from '#host';

/** Guards the routes that take on work. It rejects requests while the server is stopping, or the store cannot write. */
@Injectable()
export class AvailableGuard implements CanActivate {
  constructor(private readonly runtime: Runtime) {}

  canActivate(): boolean {
    if (this.runtime.unavailableError) throw this.runtime.unavailableError;
    return true;
  }
}
