import { connectOrStandIn } from '@tabtopics/common/stand-in';
import { createContext, createElement, useContext, useEffect, useMemo, useState } from 'react';
import type { ReactElement, ReactNode } from 'react';
import { TopicError, connect, type ConnectOptions, type Session } from 'tabtopics';
import { Shared } from './shared.ts';
import { useStable } from './stable.ts';
import { useShared } from './use-shared.ts';
import { watchClose } from './watch-close.ts';

export interface TopicsProviderProps {
  /** For `connect`. Options with different data make a new session. */
  options?: ConnectOptions;
  /** A session of your own to use instead, such as one from `tabtopics/testing`. The provider does not close it. */
  session?: Session | Promise<Session>;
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
        async () => session ?? connectOrStandIn(connect, stableOptions),
        (opened) => session ?? opened.close(),
        watchClose((closed) => closed.getTopicNames()),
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

export interface UseSessionResult {
  /** Undefined until connected. */
  session: Session | undefined;
  error: Error | undefined;
}

export function useSession(): UseSessionResult {
  const { value: session, error } = useShared(useSource().sessions);
  return { session, error };
}
