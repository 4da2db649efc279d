import type { Command } from 'commander';
import { generateIdentity } from '../../operators/security/identity.js';
import { generateKey } from '../../operators/security/key-text.js';
import { readIdentityFile, writeSecretFile } from '../security/key-files.js';
import { UsageError } from './shared/failure.js';
import { addExamples } from './shared/flags.js';
import { note, writeOut } from './shared/terminal.js';

export function define(command: Command): void {
  command
    .description('Writes a new network key or identity to a file that only you can read. It never overwrites one.')
    .argument('<file>', 'the file to create')
    .option('--identity', 'make an identity, and print its public key for the peers file')
    .option('--public', 'create nothing: print the public key of the identity in the file')
    .action(keygen);
  addExamples(command, 'tmw keygen network.key', 'tmw keygen --identity alpha.key >> peers.txt');
}

async function keygen(file: string, flags: { identity?: boolean; public?: boolean }): Promise<void> {
  if (file === '-') throw new UsageError('a secret key is never printed: name a file');
  if (flags.public) return writeOut(`${readIdentityFile(file).publicKey}\n`);
  if (!flags.identity) {
    writeSecretFile(file, `# A tactical-middleware network key. Keep it secret.\n${generateKey()}\n`);
    return note(`Wrote a network key to ${file}. Copy it to each node by a way that you trust.`);
  }
  const { publicKey, secretKey } = generateIdentity();
  const heading = `# A tactical-middleware identity. Keep it secret, and give peers its public key:\n# ${publicKey}`;
  writeSecretFile(file, `${heading}\n${secretKey}\n`);
  note(`Wrote an identity to ${file}. Add its public key to each peer's peers file.`);
  await writeOut(`${publicKey}\n`);
}
