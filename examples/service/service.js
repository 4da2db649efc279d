import { MessageSocket } from 'tactical-middleware';

/** Answers each report with its number, until the socket that it returns is closed. */
export async function serve(options, onReport = () => {}) {
  const socket = await MessageSocket.open(options);
  let count = 0;
  socket.messages$.subscribe(({ data, address }) => {
    onReport(data.toString(), address);
    socket.send(`filed as report ${++count}`, address).catch((error) => console.error(error.message));
  });
  return socket;
}

/** Sends one report, and returns the answer. */
export async function report(text, address, options) {
  const socket = await MessageSocket.open(options);
  try {
    await socket.send(text, address, { expiresAfter: 60_000 });
    const { data } = await socket.receive({ signal: AbortSignal.timeout(60_000) });
    return data.toString();
  } finally {
    await socket.close();
  }
}
