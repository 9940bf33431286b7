// What travels beside a body. Other programs and other versions read these, so docs/guides/nats.md specifies them.
import { TopicError, comparePositions, type Position } from 'tabtopics';
import { MAX_NAME_LENGTH } from './options.ts';

export const ID_HEADER = 'Nats-Msg-Id';
export const SENDER_HEADER = 'Tabtopics-Sender';
export const PLACE_HEADER = 'Tabtopics-Place';
export const KEY_HEADER = 'Tabtopics-Key';

const INTEGER = /^(0|-?[1-9]\d*)$/;
const BARE_TEXT = /^[!#-~]+$/;

/** Where a value lay in its sender's topic. `previous` is the last one of that channel still unacknowledged, if any. */
export type Place = [channel: number, timestamp: number, position: Position, previous?: Position];

export function checkKey(key: unknown): string | number {
  if (typeof key === 'string' || Number.isFinite(key)) return key as string | number;
  throw new TopicError('INVALID_VALUE', `orderBy must return a string or a finite number, not ${String(key)}.`);
}

/** Text that a header would change, or that would be read as an integer, goes as a JSON string. */
export function formatKey(key: string | number): string {
  if (Number.isSafeInteger(key)) return String(key);
  const text = shortenKey(String(key));
  return BARE_TEXT.test(text) && !INTEGER.test(text) ? text : JSON.stringify(text);
}

/** Any text is a key, so that a backend's mistake here costs no message. */
export function parseKey(header: string): string | number {
  if (INTEGER.test(header) && Number.isSafeInteger(Number(header))) return Number(header);
  try {
    if (header.startsWith('"')) return shortenKey(JSON.parse(header) as string);
  } catch {
    // Not a JSON string after all.
  }
  return shortenKey(header);
}

/** Equal keys stay equal, which is all that their order needs. */
function shortenKey(key: string): string {
  return key.length > MAX_NAME_LENGTH ? [...key].slice(0, MAX_NAME_LENGTH).join('') : key;
}

export function parsePlace(header: string): Place | undefined {
  if (!header || header.length > MAX_NAME_LENGTH) return undefined;
  try {
    const place = JSON.parse(header) as Place;
    const [channel, timestamp, position, previous = position] = place;
    const isValid =
      Number.isInteger(channel) && Number.isFinite(timestamp) && comparePositions(previous, position) <= 0;
    return isValid ? place : undefined;
  } catch {
    return undefined;
  }
}
