import { systemTimers } from '@tabtopics/common/waiting';
import type { Runtime } from '@tabtopics/core/wire';

export const browserRuntime: Runtime = {
  now: () => Date.now(),
  setTimer: systemTimers.setTimer,
  randomId: () => Array.from(crypto.getRandomValues(new Uint32Array(3)), (word) => word.toString(36)).join(''),
};
