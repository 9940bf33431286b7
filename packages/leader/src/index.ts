import { contextOf } from '@tabtopics/client/extension';
import * as v from '@tabtopics/common/checks';
import type { Session } from 'tabtopics';
import { Candidate } from './candidate.ts';
import type { Election, LeaderInfo, LeaderOptions, LeaderTask } from './types.ts';

export type * from './types.ts';

const checkOptions = v.options({
  timeoutMs: v.checkPositive,
  prefer: v.oneOf('visible'),
  onError: v.checkFunction,
  group: v.checkObject,
});

/** Runs `task` in one tab at a time, of those that call this with the same name. Returns at once. */
export function runAsLeader(session: Session, name: string, task: LeaderTask, options: LeaderOptions = {}): Election {
  const context = contextOf(session, 'runAsLeader');
  v.checkName(name, 'runAsLeader: name');
  v.checkFunction(task, 'runAsLeader: task');
  checkOptions(options, 'runAsLeader: options');
  return new Candidate(context, name, task, options);
}

/** The elections that have a leader now, by name. */
export async function listLeaders(session: Session): Promise<LeaderInfo[]> {
  return contextOf(session, 'listLeaders').connection.call((remote) => remote.elections.list());
}
