import { setTag, toText } from './web-idl.js';

/** The standard's names of errors, each at the index of its code. Codes that have no name are empty. */
const NAMES_BY_CODE =
  `,IndexSize,,HierarchyRequest,WrongDocument,InvalidCharacter,,NoModificationAllowed,NotFound,
  NotSupported,InUseAttribute,InvalidState,Syntax,InvalidModification,Namespace,InvalidAccess,,TypeMismatch,Security,
  Network,Abort,URLMismatch,QuotaExceeded,Timeout,InvalidNodeType,DataClone`.split(/,\s*/);

/** The error that `atob`, `btoa` and `structuredClone` throw. */
export class DOMException extends Error {
  constructor(message: unknown = '', name: unknown = 'Error') {
    super(toText(message));
    Object.defineProperty(this, 'name', { value: toText(name), configurable: true });
  }

  get code(): number {
    return Math.max(
      0,
      NAMES_BY_CODE.findIndex((name) => name !== '' && `${name}Error` === this.name),
    );
  }
}
setTag(DOMException, 'DOMException');
