import type { MapDraft } from '../maps/map-draft.ts';
import { TopicError, type MapSpec } from '../wire/index.ts';
import type { WriteTransaction } from '../writer/write-transaction.ts';

/** Returns nothing if the spec has an id, and that map has been destroyed. */
export async function openMap(tx: WriteTransaction, spec: MapSpec): Promise<MapDraft | undefined> {
  const { name, durability } = spec;
  const isReopening = spec.id !== undefined;
  const id = (!spec.isUnsaved && spec.id) || tx.maps.find(name)?.id;
  if (!id) return tx.maps.add({ id: tx.randomId(), name, durability: durability ?? 'relaxed' });
  const draft = await tx.maps.open({ name, id });
  draft?.expire(tx.now());
  if (!draft || isReopening || !durability || durability === draft.record.durability) return draft;

  if ((durability === 'none') !== draft.isVolatile && draft.contents.entries.size) {
    const message = `Map "${name}" holds values stored with durability '${draft.record.durability}', so it cannot change to '${durability}'. Clear it first.`;
    throw new TopicError('CONFIG_MISMATCH', message);
  }
  draft.record = { ...draft.record, durability };
  return draft;
}

export function dropEphemeralKeys(tx: WriteTransaction, sessionId: string): void {
  for (const draft of tx.maps.openSpecial()) draft.dropEphemeral((ownerId) => ownerId === sessionId);
}

export function expireKeys(tx: WriteTransaction): void {
  for (const draft of tx.maps.openSpecial()) draft.expire(tx.now());
}
