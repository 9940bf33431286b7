import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';

/** A network between one client and a loopback port, which a test can spoil. */
export async function startRelay(targetPort) {
  const sockets = new Set();
  let isCut = false;
  /** The number of the client's subscription to replies. */
  let inboxId;

  /** Returns what is left for the server. A small message comes in one piece. */
  function answerInstead(near, data) {
    const text = data.toString('latin1');
    const publish = /HPUB \S+ (\S+) \d+ (\d+)\r\n/.exec(text);
    if (!publish) return data;
    const body = JSON.stringify(relay.answer);
    near.write(`MSG ${publish[1]} ${inboxId} ${body.length}\r\n${body}\r\n`);
    const end = publish.index + publish[0].length + Number(publish[2]) + 2;
    return Buffer.concat([data.subarray(0, publish.index), data.subarray(end)]);
  }

  async function carry(from, to, direction) {
    for await (const data of from) {
      inboxId ??= /SUB \S+\.\* (\d+)\r\n/.exec(data.toString('latin1'))?.[1];
      const rate = relay.bytesPerSecond[direction];
      if (rate) await delay((1000 * data.length) / rate);
      relay.carriedBytes[direction] += data.length;
      if (relay.losing === direction) relay.lost += data;
      else to.write(relay.answer && direction === 'up' ? answerInstead(from, data) : data);
    }
  }

  const server = createServer((near) => {
    if (isCut) return void near.destroy();
    const far = connect(targetPort, '127.0.0.1');
    for (const [from, to, direction] of [
      [near, far, 'up'],
      [far, near, 'down'],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('error', () => {});
      const end = () => sockets.delete(from) && to.destroy();
      carry(from, to, direction).then(end, end);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const relay = {
    port: server.address().port,
    /** Set to 'up' or 'down' to swallow what travels that way. It collects in `lost`. */
    losing: undefined,
    lost: '',
    /** Set to answer each message that has headers with this, and keep it from the server. */
    answer: undefined,
    /** Set `up` or `down` to slow that way. */
    bytesPerSecond: {},
    carriedBytes: { up: 0, down: 0 },
    cut() {
      isCut = true;
      for (const socket of sockets) socket.destroy();
    },
    mend() {
      isCut = false;
      relay.losing = undefined;
    },
    async close() {
      relay.cut();
      await once(server.close(), 'close');
    },
  };
  return relay;
}
