import { readFile } from 'node:fs/promises';
import { canonicalIp } from './ip.js';

/** The addresses that the system would give `host` without asking a name server. It never rejects. */
export async function findInHostsFile(host: string): Promise<string[]> {
  const path = process.platform === 'win32' ? `${process.env.SystemRoot}\\System32\\drivers\\etc\\hosts` : '/etc/hosts';
  const read = (file: string): Promise<string> => readFile(file, 'latin1').catch(() => '');
  const [hosts, nsswitch] = await Promise.all([read(path), read('/etc/nsswitch.conf')]);
  return findLocally(host, hosts, nsswitch);
}

/** @param nsswitch Says whether the system asks a name server first, whose answer would then count. */
export function findLocally(host: string, hosts: string, nsswitch: string): string[] {
  const name = host.toLowerCase();
  const sources = wordsByLine(nsswitch).find(([database]) => database === 'hosts:') ?? ['files'];
  const filesFirst = sources.find((source) => ['files', 'dns', 'nis', 'ldap', 'wins'].includes(source)) === 'files';
  const lines = filesFirst ? wordsByLine(hosts).filter((words) => words.includes(name, 1)) : [];
  const ips = lines.flatMap(([ip]) => canonicalIp(ip!) ?? []);
  // RFC 6761 reserves the name.
  return ips.length === 0 && name === 'localhost' ? ['127.0.0.1', '::1'] : ips;
}

function wordsByLine(text: string): string[][] {
  return text.split('\n').map((line) => line.split('#')[0]!.toLowerCase().trim().split(/\s+/));
}
