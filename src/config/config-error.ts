import { MiddlewareError } from '../../operators/core/errors.js';

export interface ConfigPlace {
  path: string;
  line?: number;
  key?: string;
}

/** A file of settings is missing or wrong. The message reads `file:line: what is wrong, and what is allowed`. */
export class ConfigError extends MiddlewareError {
  static override readonly name: string = 'ConfigError';
  readonly code = 'ERR_CONFIG';
  readonly path: string;
  /** Counted from 1. Absent when the fault is with the file as a whole. */
  readonly line: number | undefined;
  readonly key: string | undefined;

  constructor({ path, line, key }: ConfigPlace, problem: string, options?: ErrorOptions) {
    super(`${path}${line === undefined ? '' : `:${line}`}: ${problem}`, options);
    this.path = path;
    this.line = line;
    this.key = key;
  }
}
