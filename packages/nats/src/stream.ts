// What the settings of a stream and its server mean for a bridge. Nothing here does I/O.
import type { StreamConfig, StreamInfo, StreamSource } from '@nats-io/jetstream';
import type { ServerInfo } from '@nats-io/nats-core';
import { bridgeError } from './errors.ts';
import type { Settings } from './options.ts';
import { covers, hasWildcard, overlaps, transform } from './subjects.ts';

/** What each kind of store counts for a message, beside its subject, headers and body. */
const RECORD_BYTES = { file: 34, memory: 16 };
/** The bridge's own headers are never smaller. */
const LEAST_MESSAGE_BYTES = 128;
/** Nor is the request that creates its consumer. */
const CONSUMER_REQUEST_BYTES = 256;

const byteLength = (text: string) => new TextEncoder().encode(text).length;
/** The server writes 0 or -1 for no limit. */
const limitOf = (setting = 0) => (setting > 0 ? setting : Infinity);

/** Throws `UNSUPPORTED`, naming the setting, if the bridge cannot work with this server. */
export function checkServer(settings: Settings, server: ServerInfo | undefined): void {
  if (!server) return;
  if (!server.headers) {
    throw bridgeError(settings, 'UNSUPPORTED', 'the server has no_header_support, and the bridge needs headers.');
  }
  if (server.max_payload < (settings.direction === 'up' ? LEAST_MESSAGE_BYTES : CONSUMER_REQUEST_BYTES)) {
    throw bridgeError(settings, 'UNSUPPORTED', `the server's max_payload of ${server.max_payload} is too small.`);
  }
  if (settings.direction !== 'up' && /^(1|2\.[0-8])\./.test(server.version)) {
    throw bridgeError(settings, 'UNSUPPORTED', `reading needs nats-server 2.9 or later, not ${server.version}.`);
  }
}

/** Throws `INVALID_ARGUMENT`, naming the setting, if values cannot safely travel in that direction. */
export function checkStream(settings: Settings, direction: Settings['direction'], stream: StreamInfo): void {
  const obstacle =
    (direction !== 'down' && obstacleToSending(settings, stream)) ||
    (direction !== 'up' && obstacleToReading(settings, stream.config));
  if (obstacle) throw bridgeError(settings, 'INVALID_ARGUMENT', `stream "${settings.stream}" ${obstacle}`);
}

function obstacleToSending({ subject }: Settings, { config, state }: StreamInfo): string | undefined {
  if (config.mirror) return `is a mirror, which takes no messages. Send to "${config.mirror.name}".`;
  if (!config.subjects?.some((held) => covers(held, subject))) return lacks(subject, config);
  if (config.sealed) return 'is sealed, so it takes no messages.';
  if (config.no_ack) return 'has no_ack, so nothing would tell that a value is stored.';
  if (config.allow_msg_counter) return 'has allow_msg_counter, so it takes only increments.';
  if (config.retention === 'interest' && !state.consumer_count) {
    return `has retention 'interest' and no consumer, so it would drop every value. Create the consumer first.`;
  }
  const [setting, bytes] = sizeLimitOf(subject, config);
  return bytes < LEAST_MESSAGE_BYTES ? `has a ${setting} too small for any message with its headers.` : undefined;
}

function obstacleToReading({ subject, direction }: Settings, config: StreamConfig): string | undefined {
  if (config.retention !== 'limits') {
    return `has retention '${config.retention}', which does not keep messages for every device. Reading needs 'limits'.`;
  }
  const { subjects = [], mirror, sources = [], subject_transform: renaming } = config;
  const isIncluded = (patterns: string[]) => patterns.some((pattern) => overlaps(pattern, subject));
  const stored = storedSubjectOf(subject, config);
  const renamed = `has a subject_transform that stores "${subject}" as "${stored}", so reading it finds nothing.`;
  if (direction === 'both') return stored === subject ? undefined : renamed;
  if (
    isIncluded([...(mirror ? [mirror] : sources).flatMap(subjectsFrom), ...(renaming ? [transform(renaming)] : [])])
  ) {
    return undefined;
  }
  if (isIncluded(subjects)) return stored === subject ? undefined : renamed;
  if (!mirror && !sources.length) return lacks(subject, config);
  return `gets no "${subject}" through the filter_subject or subject_transforms of its mirror or sources.`;
}

function lacks(subject: string, { subjects = [] }: StreamConfig): string {
  return `does not hold subject "${subject}". It holds ${JSON.stringify(subjects)}.`;
}

function subjectsFrom({ filter_subject: filter, subject_transforms: renamings }: StreamSource): string[] {
  return renamings?.length ? renamings.map((renaming) => transform(renaming)) : [filter || '>'];
}

/** It has a wildcard where only the server can work out a token. */
export function storedSubjectOf(subject: string, { subject_transform: renaming }: StreamConfig): string {
  return renaming && covers(renaming.src || '>', subject) ? transform(renaming, subject) : subject;
}

/** Whether every message of the stream is on the subject. */
export function holdsOnly(subject: string, config: StreamConfig): boolean {
  const { subjects = [], sources = [] } = config;
  if (!subjects.length || sources.length) return false;
  const renamed = config.subject_transform ? [transform(config.subject_transform)] : [];
  return [...subjects, ...renamed].every((held) => covers(subject, held));
}

/** What `max_bytes` is charged for a message, beyond its headers and body. */
function overheadOf(subject: string, config: StreamConfig): number {
  const stored = storedSubjectOf(subject, config);
  // A function in a transform can at most put a dot between every two characters.
  const subjectBytes = byteLength(stored) + (hasWildcard(stored) ? 2 * byteLength(subject) : 0);
  // Some versions refuse the message that would fill such a stream exactly.
  return RECORD_BYTES[config.storage] + subjectBytes + (config.discard === 'new' ? 1 : 0);
}

/** The most bytes of headers and body that the stream keeps. Past `max_bytes` it acknowledges a message and drops it. */
export function sizeLimitOf(subject: string, config: StreamConfig): [setting: string, bytes: number] {
  const fitting = limitOf(config.max_bytes) - overheadOf(subject, config);
  return fitting < limitOf(config.max_msg_size)
    ? ['max_bytes', fitting]
    : ['max_msg_size', limitOf(config.max_msg_size)];
}

/** The limit at which a stream with `discard: 'new'` is sure to refuse such a message. `state` must count the subject. */
export function limitReached(subject: string, bytes: number, { config, state }: StreamInfo): string | undefined {
  if (config.max_msgs_per_subject > 0) {
    const stored = storedSubjectOf(subject, config);
    if (hasWildcard(stored)) return undefined;
    const count = state.subjects && Object.hasOwn(state.subjects, stored) ? state.subjects[stored]! : 0;
    // Otherwise the message takes the place of its subject's oldest.
    if (count >= config.max_msgs_per_subject)
      return config.discard_new_per_subject ? 'max_msgs_per_subject' : undefined;
  }
  if (state.messages >= limitOf(config.max_msgs)) return 'max_msgs';
  return state.bytes + bytes + overheadOf(subject, config) > limitOf(config.max_bytes) ? 'max_bytes' : undefined;
}
