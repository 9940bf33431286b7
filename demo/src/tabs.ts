// Shared maps with ephemeral keys: a tab's keys go when it closes, crashes or sleeps, so these list the open tabs.
import { TopicError, type Session } from 'tabtopics';
import { openMap } from 'tabtopics/state';

const PALETTE = Object.entries({
  Indigo: '#6366f1',
  Amber: '#e69500',
  Teal: '#0fa896',
  Rose: '#f0457a',
  Sky: '#1da2e8',
  Lime: '#6fae12',
  Orchid: '#c353dd',
  Rust: '#d9571e',
});

export interface Tab {
  sessionId: string;
  name: string;
  color: string;
  workedCount: number;
  isStalled: boolean;
}

export type Tabs = Awaited<ReturnType<typeof joinTabs>>;

export async function joinTabs(session: Session) {
  const self: Tab = { sessionId: session.id, ...(await claimName(session)), workedCount: 0, isStalled: false };
  const tabs = await openMap<Tab>(session, 'tabs');
  const update = (change: Partial<Tab>) => tabs.set(session.id, Object.assign(self, change), { ephemeral: true });
  await update({});
  return { self, update, find: (sessionId: string) => tabs.get(sessionId), listOpen: () => [...tabs.values()] };
}

/** Takes the first name that no open tab has. Of two tabs that try the same one, only one finds revision 0. */
async function claimName(session: Session): Promise<{ name: string; color: string }> {
  const names = await openMap<string>(session, 'names');
  for (let index = 0; ; index++) {
    const [colorName, color] = PALETTE[index % PALETTE.length]!;
    const name = index < PALETTE.length ? colorName : `${colorName} ${Math.floor(index / PALETTE.length) + 1}`;
    try {
      await names.set(name, session.id, { ifRevision: 0, ephemeral: true });
      return { name, color };
    } catch (error) {
      if (!(error instanceof TopicError && error.code === 'CONFLICT')) throw error;
    }
  }
}
