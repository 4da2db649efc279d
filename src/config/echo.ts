import { BoundedSet } from '../../operators/core/bounded.js';

/** The latest paths that were printed. */
const printed = new BoundedSet<string>(64);
let print = (line: string): void => console.log(line);

/** Sends the lines of `echo_config_path` elsewhere than standard output, which a command keeps for data. */
export function redirectEcho(target: (line: string) => void): void {
  print = target;
}

/** Prints a file's path once, however many sockets read it. */
export function echoPath(path: string): void {
  if (printed.has(path)) return;
  printed.add(path);
  print(`Configuration file: ${path}`);
}
