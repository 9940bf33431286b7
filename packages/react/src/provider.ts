import { connectOrStandIn } from '@tabtopics/common/stand-in';
import { createContext, createElement, useContext, useEffect, useMemo, useState } from 'react';
import type { ReactElement, ReactNode } from 'react';
import { TopicError, connect, type ConnectOptions, type Session } from 'tabtopics';
import { Shared } from './shared.ts';
import { useStable } from './stable.ts';
import { useShared } from './use-shared.ts';

/** The props of `TopicsProvider`. */
export interface TopicsProviderProps {
  /** For `connect`. Options with different data make a new session. */
  options?: ConnectOptions;
  /** A session of your own to use instead, such as one from `tabtopics/testing`. The provider does not close it. */
  session?: Session | Promise<Session>;
  /** The components that use the hooks. */
  children?: ReactNode;
}

/** A new object after each reset, so that every hook opens its topic again. */
interface Source {
  sessions: Shared<Session>;
  resetCount: number;
}

const SourceContext = /* @__PURE__ */ createContext<Source | undefined>(undefined);

/** Connects when mounted in a browser, and closes the session once it and its hooks' pending publishes are gone. */
export function TopicsProvider({ options, session, children }: TopicsProviderProps): ReactElement {
  const stableOptions = useStable(options);
  const sessions = useMemo(
    () =>
      new Shared(
        'The session',
        async () => session ?? connectOrStandIn(connect, stableOptions),
        (opened) => session ?? opened.close(),
      ),
    [session, stableOptions],
  );
  const opened = useShared(sessions).value;
  const [resetCount, setResetCount] = useState(0);
  useEffect(() => opened?.on('reset', () => setResetCount((count) => count + 1)), [opened]);
  const source = useMemo(() => ({ sessions, resetCount }), [sessions, resetCount]);
  return createElement(SourceContext.Provider, { value: source }, children);
}

export function useSource(): Source {
  const source = useContext(SourceContext);
  if (!source) throw new TopicError('INVALID_ARGUMENT', "tabtopics' hooks need a <TopicsProvider> above them.");
  return source;
}

/** What `useSession` returns. */
export interface UseSessionResult {
  /** Undefined until connected. */
  session: Session | undefined;
  /** Why it failed to connect or has closed. */
  error: Error | undefined;
}

/** The provider's session, for whatever the other hooks do not cover. */
export function useSession(): UseSessionResult {
  const { value: session, error } = useShared(useSource().sessions);
  return { session, error };
}
