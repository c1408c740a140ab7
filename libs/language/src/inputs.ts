import { type FieldFault, type Json, type JsonObject, isJsonObject } from '#contracts';
import { type Contract, compileContract } from './contract.js';
import type { Site } from './source/site.js';
import { didYouMean } from './suggest.js';

interface Input {
  contract: Contract | undefined;
  required: boolean;
  fallback: Json | undefined;
}

/** A workflow's declared inputs. */
export class Inputs {
  /** As written. */
  readonly declared: JsonObject = {};
  private readonly inputs = new Map<string, Input>();

  constructor(site: Site) {
    for (const entry of site.entries()) this.inputs.set(entry.key, this.declare(entry));
  }

  get names(): string[] {
    return [...this.inputs.keys()];
  }

  get numericNames(): string[] {
    return this.names.filter((name) =>
      [this.inputs.get(name)?.contract?.schema['type']]
        .flat()
        .some((type) => type === 'number' || type === 'integer'),
    );
  }

  /** The faults of one given value, or of its absence. */
  check(name: string, value: Json | undefined): FieldFault[] {
    const input = this.inputs.get(name);
    if (!input)
      return [
        {
          field: name,
          code: 'unknown',
          message: `unknown input "${name}"${didYouMean(name, this.inputs.keys())}`,
        },
      ];
    if (value === undefined)
      return input.required ? [{ field: name, code: 'required', message: `${name} is required` }] : [];
    // Absent reads as nil, so nil must be able to travel on to a child that has the same optional input.
    const mayBeNil = !input.required && (input.fallback ?? null) === null;
    return value === null && mayBeNil ? [] : (input.contract?.faults(value, name) ?? []);
  }

  /** Reports what is wrong with inputs that a file gives, as far as that is known before templates are rendered. */
  checkWritten(given: Site, owner: Site, prefix: string): void {
    for (const name of new Set([...this.names, ...given.entries().map((entry) => entry.key)])) {
      const site = given.get(name);
      const isTemplate = /\{[{%]/.test(JSON.stringify(site.value ?? null));
      for (const fault of this.check(name, site.value)) {
        const message = prefix + fault.message;
        if (!this.inputs.has(name)) site.reportKey('invalid_inputs', message);
        else if (site.value === undefined)
          owner.report('invalid_inputs', `${message}; pass it in "${given.key}"`);
        else if (!isTemplate) site.report('invalid_inputs', message);
      }
    }
  }

  /** Fills in the defaults, and finds every fault. */
  resolve(given: JsonObject): { values: JsonObject; faults: FieldFault[] } {
    const supplied = new Map(Object.entries(given));
    const names = [...new Set([...this.inputs.keys(), ...supplied.keys()])].slice(0, this.inputs.size + 100);
    const values = [...this.inputs].flatMap(([name, input]): [string, Json][] => {
      const value = supplied.has(name) ? supplied.get(name) : input.fallback;
      return value === undefined ? [] : [[name, value]];
    });
    return {
      values: Object.fromEntries(values),
      faults: names.flatMap((name) => this.check(name, supplied.get(name))),
    };
  }

  /** For what templates gave. There, nil means absent, unless the input takes nil. */
  resolveRendered(given: JsonObject): ReturnType<Inputs['resolve']> {
    return this.resolve(
      Object.fromEntries(
        Object.entries(given).filter(
          ([name, value]) => value !== null || this.check(name, null).length === 0,
        ),
      ),
    );
  }

  private declare(site: Site): Input {
    if (!isJsonObject(site.value)) {
      const type = typeof site.value === 'string' ? site.value : 'string';
      site.report('invalid_value', `an input is a JSON Schema; write ${site.key}: { type: ${type} }`);
      return { contract: undefined, required: false, fallback: undefined };
    }
    this.declared[site.key] = site.value;
    const { default: fallback, required, ...schema } = site.value;
    const contract = compileContract(
      site,
      required === undefined || typeof required === 'boolean' ? schema : { ...schema, required },
    );
    if (required === true && fallback !== undefined) {
      site
        .get('required')
        .report('invalid_value', 'an input with a default is not required; remove one of the two');
    }
    for (const fault of fallback === undefined || fallback === null
      ? []
      : (contract?.faults(fallback, site.key) ?? [])) {
      site.get('default').report('invalid_value', `the default does not fit: ${fault.message}`);
    }
    return { contract, required: required !== false && fallback === undefined, fallback };
  }
}
