// The tabs' ends of the bare relay, which is the limit that a durable path is measured against.
const CHUNK_LENGTH = 96 * 1024;

async function request(port, message) {
  port.postMessage(message);
  await new Promise((resolve) => (port.onmessage = resolve));
}

async function connectRelay(type, name) {
  const worker = new SharedWorker('/relay-worker.js');
  await request(worker.port, { type, name });
  return worker.port;
}

export const relay = {
  async listen(name, onMessage) {
    const port = await connectRelay('listen', name);
    port.onmessage = ({ data }) =>
      (typeof data === 'string' ? JSON.parse(data) : data).forEach((each) => onMessage(each));
    return { close: () => port.close() };
  },

  async open(name) {
    const port = await connectRelay('open', name);
    const unanswered = [];
    let lines = [];
    let length = 0;
    let stored;
    port.onmessage = () => unanswered.shift()();

    function post(chunk, { resolve, promise }) {
      unanswered.push(resolve);
      port.postMessage({ type: 'send', name, chunk });
      return promise;
    }

    function flush() {
      if (lines.length) post(`[${lines.join()}]`, stored);
      [lines, length] = [[], 0];
    }

    function send(message) {
      // JSON cannot hold bytes, and each of these fills a chunk.
      if (message.bytes) return post([message], Promise.withResolvers());
      if (!lines.length) {
        stored = Promise.withResolvers();
        queueMicrotask(flush);
      }
      const line = JSON.stringify(message);
      lines.push(line);
      if ((length += line.length) >= CHUNK_LENGTH) flush();
      return stored.promise;
    }
    return { send, close: () => request(port, { type: 'clear' }) };
  },
};
