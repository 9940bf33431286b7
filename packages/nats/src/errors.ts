// Putting the server's failures into words.
import { JetStreamApiCodes, JetStreamApiError } from '@nats-io/jetstream';
import { PermissionViolationError } from '@nats-io/nats-core';
import { TopicError, type TopicErrorCode } from 'tabtopics';
import type { Settings } from './options.ts';

const TOO_MANY_CONSUMERS_CODE = 10026;

export function bridgeError({ topic }: Settings, code: TopicErrorCode, message: string, cause?: unknown): TopicError {
  return new TopicError(code, `Bridge of topic "${topic}": ${message}`, { cause });
}

export function explain(settings: Settings, error: unknown): TopicError {
  if (error instanceof TopicError) return error;
  const { stream } = settings;
  const as = (code: TopicErrorCode, message: string) => bridgeError(settings, code, message, error);
  const denial = [error, (error as Error | undefined)?.cause].find((each) => each instanceof PermissionViolationError);
  if (denial) return as('INVALID_ARGUMENT', `this NATS user lacks a permission. ${denial.message}`);
  if (error instanceof JetStreamApiError) {
    const remedy = error.code === TOO_MANY_CONSUMERS_CODE ? ' Raise max_consumers: each device needs one.' : '';
    return error.code === JetStreamApiCodes.StreamNotFound
      ? as('INVALID_ARGUMENT', `stream "${stream}" does not exist. Create it on the server.`)
      : as('STORAGE_FAILED', `stream "${stream}" refused a request: ${error.message}.${remedy}`);
  }
  // The client gives this name to any request that nothing on the server listens for.
  if ((error as Error | undefined)?.name === 'JetStreamNotEnabled') {
    return as('UNSUPPORTED', `nothing answers for stream "${stream}". Check that it exists and JetStream is enabled.`);
  }
  return as('CONNECTION_LOST', `stream "${stream}" cannot be reached. ${String(error)}`);
}
