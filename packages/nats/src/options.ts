import type { NatsConnection } from '@nats-io/nats-core';
import * as v from '@tabtopics/common/checks';
import { TopicError, type Session } from 'tabtopics';
import { hasWildcard, isSubject } from './subjects.ts';
import type { BridgeOptions } from './types.ts';

export const MAX_NAME_LENGTH = 1024;
const DEFAULT_MAX_IN_FLIGHT = 256;
/** What is sent again after a crash must fit well within a topic's 10,000 dedupe keys. */
const MAX_IN_FLIGHT = 4096;

export interface Settings extends BridgeOptions {
  deadLetter: string;
  maxInFlight: number;
  /** These three names are part of the stored format. */
  group: string;
  homeTopic: string;
  cursorName: string;
}

const text = (expected: string, isValid: (value: string) => boolean) =>
  v.rule(expected, (value) => typeof value === 'string' && isValid(value));
const withMethods = (expected: string, ...names: string[]) =>
  v.rule(expected, (value) => names.every((name) => typeof (value as Record<string, unknown>)?.[name] === 'function'));

const checkSession = withMethods('the result of connect', 'getTopic');
const checkConnection = withMethods('a NATS connection', 'request', 'status', 'closed');
const REQUIRED_OPTIONS = {
  topic: v.checkName,
  subject: text('a NATS subject: tokens with dots between them, and no spaces', isSubject),
  stream: text(
    'a stream name, with no space or any of . * > / \\',
    (name) => isSubject(name) && !/[.*>/\\]/.test(name),
  ),
  direction: v.oneOf('up', 'down', 'both'),
};
const checkOptions = v.options({
  ...REQUIRED_OPTIONS,
  codec: withMethods('an object with encode and decode functions', 'encode', 'decode'),
  orderBy: v.checkFunction,
  deadLetter: v.checkName,
  maxInFlight: v.integerIn(1, MAX_IN_FLIGHT),
} satisfies Record<keyof BridgeOptions, v.Check>);

function refuse(message: string): never {
  throw new TopicError('INVALID_ARGUMENT', `bridge: ${message}`);
}

export function readSettings(session: Session, connection: NatsConnection, options: BridgeOptions): Settings {
  checkSession(session, 'bridge: session');
  checkConnection(connection, 'bridge: natsConnection');
  checkOptions(options ?? null, 'bridge: options');
  for (const [name, check] of Object.entries(REQUIRED_OPTIONS)) {
    check(options[name as keyof BridgeOptions], `bridge: options.${name}`);
  }

  const { topic, subject, stream, direction, codec, orderBy } = options;
  const { deadLetter = `nats-dead:${topic}`, maxInFlight = DEFAULT_MAX_IN_FLIGHT } = options;
  if (direction !== 'down' && hasWildcard(subject)) {
    refuse(`options.subject "${subject}" has a wildcard, so nothing can be sent to it. Use direction 'down'.`);
  }
  // A stream's name has no slash and a subject no space, so no two bridges get the same names.
  const group = `nats:${stream}/${subject}`;
  const homeTopic = `nats:${topic}`;
  const cursorName = `nats-cursor:${stream}/${subject} ${topic}`;
  const excess = [...cursorName].length - MAX_NAME_LENGTH;
  if (excess > 0) refuse(`options.topic, stream and subject are together too long. Remove ${excess} characters.`);
  if ([topic, homeTopic, cursorName].includes(deadLetter)) refuse('options.deadLetter must be a topic of its own.');
  return { topic, subject, stream, direction, codec, orderBy, deadLetter, maxInFlight, group, homeTopic, cursorName };
}
