import { callSafely } from '@tabtopics/common/callbacks';
import { checkFunction, checkNonNegative } from '@tabtopics/common/checks';
import { settlesWithin } from '@tabtopics/common/waiting';
import { defer, soon, type Deferred } from '@tabtopics/core/wire';
import type { Platform } from '../connection/platform.ts';
import type { FlowControl } from './types.ts';

export interface BacklogSource {
  readonly count: number;
  /** 1 or more is excessive. It is normal again at a half, so that a producer is not woken for each value. */
  readonly load: number;
  /** The serial numbers of the oldest unsettled call, `Infinity` if there is none, and of the latest call. */
  readonly oldestSerial: number;
  readonly lastSerial: number;
  flush(): void;
}

/** Provides `FlowControl` for anything that settles calls in order. */
export class Backlog {
  readonly flowControl: FlowControl;
  readonly #platform: Platform;
  readonly #source: BacklogSource;
  readonly #onNormal = new Set<() => void>();
  /** By the serial number that must settle, in rising order. */
  readonly #drains = new Map<number, Deferred<void>>();

  constructor(platform: Platform, source: BacklogSource) {
    this.#platform = platform;
    this.#source = source;
    this.flowControl = {
      get backlog() {
        return source.count;
      },
      flush: () => source.flush(),
      checkBacklog: (onNormal) => this.#check(onNormal),
      drainBacklog: (timeoutMs) => this.drain(timeoutMs),
    };
  }

  #check(onNormal?: () => void): boolean {
    if (onNormal !== undefined) checkFunction(onNormal, 'checkBacklog: onNormal');
    const isExcessive = this.#source.load >= 1;
    if (isExcessive && onNormal) this.#onNormal.add(() => onNormal());
    return isExcessive;
  }

  async drain(timeoutMs = Infinity): Promise<boolean> {
    checkNonNegative(timeoutMs, 'drainBacklog: timeoutMs');
    if (!this.#source.count) return true;
    const { lastSerial } = this.#source;
    const drain = this.#drains.get(lastSerial) ?? defer();
    this.#drains.set(lastSerial, drain);
    return settlesWithin(this.#platform, drain.promise, timeoutMs);
  }

  /** The source calls this after settling something. */
  noteProgress(): void {
    for (const [serial, drain] of this.#drains) {
      if (serial >= this.#source.oldestSerial) break;
      this.#drains.delete(serial);
      drain.resolve();
    }
    if (!this.#onNormal.size || this.#source.load > 0.5) return;
    const callbacks = [...this.#onNormal];
    this.#onNormal.clear();
    for (const callback of callbacks) soon(() => void callSafely(callback, this.#platform.logError));
  }
}
