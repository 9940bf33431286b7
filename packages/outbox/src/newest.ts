// After a hot reload a page has several outboxes of one name, and only the newest has today's `send`.
import type { Session } from 'tabtopics';

type Turn = (isNewest: boolean) => void;
/** By outbox, oldest first. */
type Lines = Map<string, Turn[]>;

/** On the global object, since a hot reload may load this module again. */
const PAGE_LINES = Symbol.for('tabtopics.outbox.newest');
const linesBySession = new WeakMap<Session, Lines>();

function linesOf(session: Session): Lines {
  // Outside a browser, as in tests, each session stands for a tab.
  const isPage = globalThis.navigator?.locks && globalThis.indexedDB;
  if (isPage) return ((globalThis as { [PAGE_LINES]?: Lines })[PAGE_LINES] ??= new Map());
  if (!linesBySession.has(session)) linesBySession.set(session, new Map());
  return linesBySession.get(session)!;
}

/** Calls `onTurn` when this outbox becomes, or ceases to be, the newest of its name. Returns a function that leaves. */
export function joinAsNewest(session: Session, name: string, onTurn: Turn): () => void {
  const lines = linesOf(session);
  const key = JSON.stringify([session.name, name]);
  const line = lines.get(key) ?? [];
  lines.set(key, line);
  line.at(-1)?.(false);
  line.push(onTurn);
  onTurn(true);
  return () => {
    const index = line.indexOf(onTurn);
    if (index < 0) return;
    line.splice(index, 1);
    if (index === line.length) line.at(-1)?.(true);
    if (!line.length) lines.delete(key);
  };
}
