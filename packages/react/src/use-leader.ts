import { logError } from '@tabtopics/common/callbacks';
import { useCallback, useMemo, useState, useSyncExternalStore } from 'react';
import { runAsLeader, type Election, type LeaderOptions, type LeaderTask } from 'tabtopics/leader';
import { useSource } from './provider.ts';
import { useLatest, useStable } from './stable.ts';
import { useShared } from './use-shared.ts';

/** The options of `runAsLeader`, and a switch. */
export interface UseLeaderOptions extends Omit<LeaderOptions, 'group'> {
  /** While false, this component does not stand. */
  enabled?: boolean;
}

/** What `useLeader` returns. */
export interface UseLeaderResult {
  /** Whether this component's task leads now. */
  isLeader: boolean;
  /** Why the election could not start or has closed, or what the task last threw, until it leads again. */
  error: Error | undefined;
}

/** Runs `task` in one of the components, in all tabs, that are mounted with this name. A new `task` restarts nothing. */
export function useLeader(name: string, task: LeaderTask, options: UseLeaderOptions = {}): UseLeaderResult {
  const { sessions } = useSource();
  const { enabled, onError, ...rest } = options;
  const settings = useStable(rest);
  const latest = useLatest({ task, onError });
  const [failure, setFailure] = useState<{ election: Election; error: Error }>();

  const elections = useMemo(
    () =>
      sessions.derive(
        `Election "${name}"`,
        async (session) => {
          const lead: LeaderTask = (leadership) => {
            setFailure(undefined);
            return latest.current.task(leadership);
          };
          const report = (error: unknown) => {
            setFailure({ election, error: error as Error });
            return (latest.current.onError ?? logError)(error);
          };
          const election = runAsLeader(session, name, lead, { ...settings, onError: report });
          return election;
        },
        (election) => election.close(),
      ),
    [sessions, name, settings, latest],
  );
  const { value: election, error } = useShared(enabled === false ? undefined : elections);
  const isLeader = useSyncExternalStore(
    useCallback((onChange: () => void) => election?.onChange(onChange) ?? (() => {}), [election]),
    () => election?.isLeader ?? false,
    () => false,
  );
  return { isLeader, error: error ?? (failure?.election === election ? failure?.error : undefined) };
}
