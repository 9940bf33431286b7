import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { makeTempDir, removeTempDir } from '../../scripts/lib/temp-dir.js';
import { findFreePort } from '../support/http-server.js';
import { startProcess } from '../support/process.js';

/** Never gives up, and is quick to try again. */
export const RECONNECT = { maxReconnectAttempts: -1, reconnectTimeWait: 50, reconnectJitter: 10 };

/** The configuration that joins each of `size` servers to the others. A client is not told of them. */
async function planCluster(size) {
  if (size === 1) return [''];
  const ports = await Promise.all(Array.from({ length: size }, findFreePort));
  const routes = JSON.stringify(ports.map((port) => `nats://127.0.0.1:${port}`));
  return ports.map(
    (port) => `server_name: n${port}
      cluster { name: test, listen: "127.0.0.1:${port}", routes: ${routes}, no_advertise: true }`,
  );
}

/**
 * Starts nats-server on loopback, with JetStream on disk and a WebSocket listener, and connects a plain client to it as
 * `backend`. `config` is added to the server's file, `jetStreamConfig` to its `jetstream` block, and `login` to that
 * client's options. Clients reach only the first server of a cluster.
 */
export async function startNatsServer(options = {}) {
  const { config = '', jetStreamConfig = '', hasJetStream = true, login = {}, clusterSize = 1 } = options;
  const { program = process.env.NATS_SERVER ?? 'nats-server' } = options;
  const dir = makeTempDir('nats');
  const connections = [];
  const members = await planCluster(clusterSize);

  /** The server picks free ports at first, and is given the same ones after that. */
  async function start(index, ports = { tcp: -1, ws: -1 }) {
    const file = join(dir, `${index}.conf`);
    const lines = [
      `listen: "127.0.0.1:${ports.tcp}"`,
      `websocket { listen: "127.0.0.1:${ports.ws}", no_tls: true }`,
      hasJetStream ? `jetstream { store_dir: ${JSON.stringify(join(dir, `${index}`))}\n${jetStreamConfig} }` : '',
      members[index],
      config,
    ];
    writeFileSync(file, lines.join('\n'));
    // Debian installs it where only root's PATH looks.
    const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
    const server = startProcess(program, ['--config', file], { env });
    const log = await server.until('to be ready', (output) => output.includes('Server is ready') && output);
    const tcp = Number(/client connections on 127\.0\.0\.1:(\d+)/.exec(log)[1]);
    const ws = Number(/websocket clients on ws:\/\/127\.0\.0\.1:(\d+)/.exec(log)[1]);
    return { ...server, ports: { tcp, ws } };
  }

  const servers = await Promise.all(members.map((_, index) => start(index)));
  const { ports } = servers[0];

  async function connectClient({ port = ports.tcp, ...options } = {}) {
    const connection = await connect({ servers: `127.0.0.1:${port}`, ...RECONNECT, ...options });
    connections.push(connection);
    return connection;
  }

  const succeeds = (promise) => promise.then(Boolean, () => false);
  const backend = await connectClient(login);
  const manager = await jetstreamManager(backend, { checkAPI: false });
  const client = manager.jetstream();
  const count = async (stream) => (await manager.streams.info(stream)).state.messages;
  if (clusterSize > 1) {
    const hasty = await jetstreamManager(backend, { checkAPI: false, timeout: 1000 });
    const probe = { name: 'PROBE', num_replicas: clusterSize };
    await servers[0].until('to form a cluster', () => succeeds(hasty.streams.add(probe)));
  }

  return {
    ports,
    wsUrl: `ws://127.0.0.1:${ports.ws}`,
    version: backend.info.version,
    connect: connectClient,
    backend,
    manager,
    client,
    count,

    /** Every message that the stream holds now. */
    async read(stream) {
      const total = await count(stream);
      const messages = [];
      if (!total) return messages;
      for await (const message of await (await client.consumers.get(stream)).consume({ max_messages: 1000 })) {
        if (messages.push(message) === total) break;
      }
      return messages;
    },

    kill: () => servers[0].stop('SIGKILL'),

    /** After `kill`. Resolves once the plain client is back. */
    async restart() {
      servers[0] = await start(0, ports);
      await servers[0].until('to take its client back', () => succeeds(backend.rtt().then(() => true)));
    },

    async close() {
      await Promise.all(connections.map((connection) => connection.close()));
      await Promise.all(servers.map((server) => server.stop('SIGKILL')));
      removeTempDir(dir);
    },
  };
}
