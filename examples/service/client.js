import { report } from './service.js';

const [text = 'all quiet', host = '127.0.0.1', port = 7000] = process.argv.slice(2);
try {
  console.log(JSON.stringify(await report(text, [host, Number(port)])));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
