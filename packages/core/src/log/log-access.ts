import type { Segment } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';

/** What changing a log takes, besides its draft. */
export interface LogAccess {
  now(): number;
  /** The first segment that ends after `offset`, whether it is stored or the draft has added it. */
  findSegment(
    draft: TopicDraft,
    channel: number,
    offset: number,
    readAheadBytes?: number,
  ): Promise<Segment | undefined>;
}
