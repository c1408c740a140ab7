import { type Json, isJsonObject } from '#contracts';
import type { MapTemplate } from '../plan.js';
import { type Visible, blocksRead, referenceFault } from '../references.js';
import type { Reporter, SourceFile } from '../source/problems.js';
import type { Site } from '../source/site.js';
import { warnOfDollarTemplates } from '../warnings/dollar-template.js';
import { type Pieces, type Sealed, compilePieces } from './pieces.js';
import {
  type Compiled,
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
    return this.compile(compileText, source, site.key, site.reportInside);
  }

  file(file: SourceFile): Template {
    return this.compile(compileText, file.text, file.path, file.report);
  }

  condition(site: Site, label = site.key): Condition {
    const source = typeof site.value === 'string' ? site.value : String(site.value === true);
    return this.compile(compileCondition, source, label, site.reportInside);
  }

  /** Any YAML, with templates inside. */
  value(site: Site, label = site.key): ValueTemplate {
    const { value } = site;
    if (typeof value === 'string') return this.compile(compileValue, value, label, site.reportInside);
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
    return this.compile(
      (...args) => compilePieces(...args, secrets),
      site.written ?? '',
      label,
      site.reportInside,
    );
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

  /** Compiles one text, and checks the names that it reads. */
  private compile<Result>(
    compiler: (source: string, label: string, report: Reporter) => Compiled<Result>,
    source: string,
    label: string,
    report: Reporter,
  ): Result {
    const compiled = compiler(source, label, report);
    warnOfDollarTemplates(source, { label, numericInputs: this.visible.numericInputs ?? [] }, report);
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
