/** Paths already printed. Past this many it starts afresh, so that it cannot grow without limit. */
const REMEMBERED = 64;
const printed = new Set<string>();
let print = (line: string): void => console.log(line);

/** Sends the lines of `echo_config_path` elsewhere than standard output, which a command keeps for data. */
export function redirectEcho(target: (line: string) => void): void {
  print = target;
}

/** Prints a file's path once, however many sockets read it. */
export function echoPath(path: string): void {
  if (printed.has(path)) return;
  if (printed.size === REMEMBERED) printed.clear();
  printed.add(path);
  print(`Configuration file: ${path}`);
}
