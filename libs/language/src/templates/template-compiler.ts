import { type Json, isJsonObject } from '#contracts';
import type { MapTemplate } from '../plan.js';
import { type Visible, blocksRead, referenceFault } from '../references.js';
import type { Reporter, SourceFile } from '../source/problems.js';
import type { Site } from '../source/site.js';
import { warnOfDollarTemplates } from '../warnings/dollar-template.js';
import type { Reference } from './inspect.js';
import { type Pieces, type Sealed, compilePieces } from './pieces.js';
import {
  type Condition,
  type Template,
  type ValueTemplate,
  compileCondition,
  compileText,
  compileValue,
} from './template.js';

/** Compiles the templates that stand at one place, checking each name against what is visible there. */
export class TemplateCompiler {
  constructor(
    readonly visible: Visible,
    /** Gathers the blocks that the templates read. */
    readonly reads = new Set<string>(),
    /** Gathers the first part of each name that they read, such as `inputs` or `upstream`. */
    readonly namesRead = new Set<string>(),
  ) {}

  seeing(change: Partial<Visible>): TemplateCompiler {
    return new TemplateCompiler({ ...this.visible, ...change }, this.reads, this.namesRead);
  }

  text(site: Site): Template {
    const source = typeof site.value === 'string' ? site.value : '';
    return this.checked(source, compileText(source, site.key, site.reportInside), site.reportInside);
  }

  file(file: SourceFile): Template {
    return this.checked(file.text, compileText(file.text, file.path, file.report), file.report);
  }

  condition(site: Site, label = site.key): Condition {
    const source = typeof site.value === 'string' ? site.value : String(site.value === true);
    return this.checked(source, compileCondition(source, label, site.reportInside), site.reportInside);
  }

  /** Any YAML, with templates inside. */
  value(site: Site, label = site.key): ValueTemplate {
    const { value } = site;
    if (typeof value === 'string')
      return this.checked(value, compileValue(value, label, site.reportInside), site.reportInside);
    if (isJsonObject(value)) return this.map(site, label);
    if (!Array.isArray(value)) return { render: () => value ?? null };
    const items = site.items().map((item) => this.value(item, `${label}[${item.key}]`));
    return { render: (scope) => items.map((item) => item.render(scope)) };
  }

  map(site: Site, label = site.key): MapTemplate {
    const entries = site
      .entries()
      .map((entry) => [entry.key, this.value(entry, `${label}.${entry.key}`)] as const);
    return {
      names: entries.map(([name]) => name),
      render: (scope) =>
        Object.fromEntries(entries.map(([name, template]): [string, Json] => [name, template.render(scope)])),
    };
  }

  /** Text that may hold secrets, whose names are added to `secrets`. */
  pieces(site: Site, secrets: Set<string>, label = site.key): ValueTemplate<Pieces> {
    const source = site.written ?? '';
    return this.checked(source, compilePieces(source, label, site.reportInside, secrets), site.reportInside);
  }

  /** As `value`, but its texts may hold secrets. */
  sealed(site: Site, secrets: Set<string>, label = site.key): ValueTemplate<Sealed> {
    const { value } = site;
    if (!/\{\{-?\s*secrets\./.test(JSON.stringify(value ?? null).replaceAll(/\\[nt]/g, ' ')))
      return this.value(site, label);
    if (typeof value === 'string') return this.pieces(site, secrets, label);
    const parts = (Array.isArray(value) ? site.items() : site.entries()).map(
      (part) => [part.key, this.sealed(part, secrets, `${label}.${part.key}`)] as const,
    );
    if (Array.isArray(value)) return { render: (scope) => parts.map(([, part]) => part.render(scope)) };
    return { render: (scope) => Object.fromEntries(parts.map(([name, part]) => [name, part.render(scope)])) };
  }

  private checked<Result>(
    source: string,
    compiled: { result: Result; references: Reference[] },
    report: Reporter,
  ): Result {
    warnOfDollarTemplates(source, this.visible.numericInputs ?? [], report);
    const seen = new Set<string>();
    for (const { path, offset } of compiled.references) {
      const name = path.slice(0, 4).join('.');
      if (seen.has(name)) continue;
      seen.add(name);
      this.namesRead.add(path[0] ?? '');
      const fault = referenceFault(path, this.visible);
      if (fault) report(offset, 'unknown_reference', fault);
      else for (const id of blocksRead(path, this.visible)) this.reads.add(id);
    }
    return compiled.result;
  }
}
