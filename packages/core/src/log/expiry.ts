// When a value expires. It is `expiryMs` after its timestamp. But timestamps never go back, so once the clock is set back
// they lie in the future. For as long as they do, the log also notes by what time on the clock values were stored.
import type { StoredBy } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { channelLog, nonEmptyChannels, type Topic } from '../state/topic.ts';

/** For each channel. Past this the closest two become one, which lets some values expire a little late. */
const MAX_NOTES = 32;

/** Values have expired if they are stamped no later than `timeMs`, or lie below `offset`. */
export function expiryCutoff(topic: Topic, channel: number, nowMs: number): { timeMs: number; offset: number } {
  const timeMs = nowMs - topic.record.settings.expiryMs;
  const lapsed = notesOf(topic, channel, nowMs).filter(([, storedByMs]) => storedByMs <= timeMs);
  return { timeMs, offset: lapsed.at(-1)?.[0] ?? 0 };
}

/** When expiry next has something to drop or to note. */
export function nextExpiryMs(topic: Topic, nowMs: number): number {
  const { expiryMs } = topic.record.settings;
  if (expiryMs === Infinity) return Infinity;
  const times = nonEmptyChannels(topic).map((channel) => {
    if (isNoteDue(topic, channel, nowMs)) return nowMs;
    const storedByMs = notesOf(topic, channel, nowMs)[0]?.[1] ?? Infinity;
    return Math.min(channelLog(topic, channel).headTimestamp, storedByMs) + expiryMs;
  });
  return Math.min(...times);
}

/** If the clock is behind the timestamps, notes that all of the channel's values were stored by now. */
export function noteClock(draft: TopicDraft, channel: number, nowMs: number): void {
  if (!isNoteDue(draft, channel, nowMs)) return;
  const notes = notesOf(draft, channel, nowMs).filter(([, storedByMs]) => storedByMs < nowMs);
  notes.push([channelLog(draft, channel).tail.offset, nowMs]);
  if (notes.length > MAX_NOTES) {
    const gaps = notes.slice(1).map(([, storedByMs], index) => storedByMs - notes[index]![1]);
    notes.splice(gaps.lastIndexOf(Math.min(...gaps)), 1);
  }
  const log = draft.editLog();
  const others = isSetBack(draft, nowMs) ? log.setBack?.notes : undefined;
  log.setBack = { from: log.lastTimestamp, notes: { ...others, [channel]: notes } };
}

/** Notes lapse once the clock has caught up, since it may have been the setting back that was wrong. */
function isSetBack({ log }: Topic, nowMs: number): boolean {
  return nowMs < (log.setBack?.from ?? -Infinity);
}

function notesOf(topic: Topic, channel: number, nowMs: number): StoredBy[] {
  const notes = isSetBack(topic, nowMs) ? topic.log.setBack?.notes[channel] : undefined;
  return notes?.filter(([end]) => end > channelLog(topic, channel).head.offset) ?? [];
}

function isNoteDue(topic: Topic, channel: number, nowMs: number): boolean {
  if (nowMs >= topic.log.lastTimestamp || topic.record.settings.expiryMs === Infinity) return false;
  const { head, tail } = channelLog(topic, channel);
  const [end, storedByMs] = notesOf(topic, channel, nowMs).at(-1) ?? [head.offset, nowMs];
  return end < tail.offset || storedByMs > nowMs;
}
