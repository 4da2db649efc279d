import { createRequire } from 'node:module';
import { Duplex } from 'node:stream';
import { isatty } from 'node:tty';
import { ModemError } from './errors.js';

/** What is used of `serialport`, which need not be there for the package to build. */
interface SerialPort {
  readonly fd: number | null;
  read(buffer: Buffer, offset: number, length: number): Promise<{ bytesRead: number }>;
  write(buffer: Buffer): Promise<void>;
  close(): Promise<void>;
}

interface Binding {
  open(options: { path: string; baudRate: number; hupcl: boolean }): Promise<SerialPort>;
}

const READ_SIZE = 4096;
const HANG_UP_LOOK = 250;

/** `serialport` gives the OS's reason only as text. */
const REASONS: [text: RegExp, code: string, reason: string][] = [
  [/no such file|file not found/i, 'ENOENT', 'there is no such device'],
  [/permission denied/i, 'EACCES', 'permission is denied; on Linux, join the group dialout'],
  [/cannot lock|busy|access denied/i, 'EBUSY', 'another program is using it'],
  [/inappropriate ioctl|is a directory/i, 'ENOTTY', 'it is not a serial port'],
];

function loadBinding(): Binding {
  try {
    // A CommonJS bundle has no `import.meta`. No bundler follows this `require`, so none trips over the native code.
    const here = (import.meta.url as string | undefined) ?? __filename;
    return (createRequire(here)('serialport') as { SerialPort: { binding: Binding } }).SerialPort.binding;
  } catch (cause) {
    const [reason] = (cause as Error).message.split('\n');
    const remedy = 'run "npm install serialport@13", or reach the modem over TCP';
    const message = `a serial port needs the optional package serialport, which did not load (${reason}): ${remedy}`;
    throw new ModemError('ERR_NO_SERIALPORT', message, { cause });
  }
}

/** Eight bits, no parity and no flow control, as KISS has it. */
export async function openSerialLine(path: string, baudRate: number): Promise<Duplex> {
  // Dropping DTR on close would reset some modems before they had sent their last frames.
  const opening = loadBinding().open({ path, baudRate, hupcl: false });
  return streamOf(
    await opening.catch((cause: Error) => {
      const [, code, reason] = REASONS.find(([text]) => text.test(cause.message)) ?? [];
      throw code ? Object.assign(new Error(reason, { cause }), { code }) : cause;
    }),
  );
}

function streamOf(port: SerialPort): Duplex {
  const buffer = Buffer.alloc(READ_SIZE);
  const stream = new Duplex({
    read() {
      port.read(buffer, 0, READ_SIZE).then(
        ({ bytesRead }) => stream.push(Buffer.from(buffer.subarray(0, bytesRead))),
        (error: Error) => stream.destroy(error),
      );
    },
    write(chunk: Buffer, _, done) {
      port.write(chunk).then(() => done(), done);
    },
    destroy(error, done) {
      clearInterval(watch);
      const closed = (): void => done(error);
      port.close().then(closed, closed);
    },
  });
  // After a hang-up every read gives nothing, and `serialport` reads on for ever. But the port is no terminal any more.
  const watch = setInterval(() => {
    if (process.platform !== 'win32' && !isatty(port.fd ?? -1)) stream.destroy(new Error('the line has hung up'));
  }, HANG_UP_LOOK);
  return stream;
}
