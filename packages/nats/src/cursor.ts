import type { StreamInfo } from '@nats-io/jetstream';
import { holdsOnly } from './stream.ts';
import type { Gap } from './types.ts';

export interface StoredCursor {
  /** The last message read, or 0. */
  sequence: number;
  /** When the server stored that message. It outlives `sequence` if the stream is replaced. */
  timeMs: number;
  /** When the stream was made, as the server writes it. */
  created?: string;
  /** Nothing up to this sequence is missing, or it has been reported. Absent until the stream is first seen. */
  accountedFor?: number;
}

/** How far a device has read a subject, and what it has missed. */
export class Cursor {
  readonly stored: StoredCursor;
  readonly #subject: string;
  readonly #onGap: (gap: Gap) => void;
  #stream!: StreamInfo;
  /** Whether every message of the stream is on the subject. */
  #isWholeStream = false;

  constructor(subject: string, stored: StoredCursor | undefined, onGap: (gap: Gap) => void) {
    this.stored = { sequence: 0, timeMs: 0, ...stored };
    this.#subject = subject;
    this.#onGap = onGap;
  }

  /** Call before each pull. Returns false if the stream's sequences have begun again, so that reading must too. */
  noteStream(stream: StreamInfo): boolean {
    const { stored } = this;
    const { first_seq: first, last_seq: last } = stream.state;
    this.#stream = stream;
    this.#isWholeStream = holdsOnly(this.#subject, stream.config);

    // Neither test is enough alone: a restart can shift the time a little, and a mirror is younger than its messages.
    const isNewer = stream.created !== stored.created && Date.parse(stream.created) > stored.timeMs;
    const isReplaced = stored.sequence > 0 && (isNewer || last < stored.sequence);
    stored.created = stream.created;
    if (isReplaced) {
      this.#onGap({ stream: stream.config.name, from: stored.sequence + 1, to: Infinity, isCertain: false });
      stored.sequence = 0;
      // A stream that was rolled back is read on from a time, past messages that have been read already.
      stored.accountedFor = last;
    }
    stored.accountedFor = Math.min(last, stored.accountedFor ?? Math.max(0, first - 1));
    this.#reportUpTo(first - 1);
    return !isReplaced;
  }

  /** `pending` counts the subject's later messages. */
  noteMessage(sequence: number, timeMs: number, pending: number): void {
    // A limit for each subject removes messages from the middle of a stream, but only from a subject that is full.
    const limit = this.#stream.config.max_msgs_per_subject;
    const isGapPossible = this.#isWholeStream || (limit > 0 && pending + 1 >= limit);
    if (isGapPossible && this.stored.sequence > 0) this.#reportUpTo(sequence - 1);
    Object.assign(this.stored, { sequence, timeMs, accountedFor: Math.max(sequence, this.stored.accountedFor!) });
  }

  /** The subject had nothing more, so what else the stream held at the last look was on other subjects. */
  noteCaughtUp(): void {
    this.stored.accountedFor = Math.max(this.stored.accountedFor!, this.#stream.state.last_seq);
  }

  #reportUpTo(to: number): void {
    const from = this.stored.accountedFor! + 1;
    if (to < from) return;
    this.stored.accountedFor = to;
    this.#onGap({ stream: this.#stream.config.name, from, to, isCertain: this.#isWholeStream });
  }
}
