import type { Cancel } from '@tabtopics/core/wire';

export interface PageEvents {
  /** `isCached` is true for the back/forward cache, which takes no page that holds or awaits a lock. */
  onSleep(mayReturn: boolean, isCached: boolean): void;
  onWake(): void;
}

/** Follows a page's lifecycle. In a worker there is none to follow. */
export function watchPage({ onSleep, onWake }: PageEvents): Cancel {
  const controller = new AbortController();
  const { signal } = controller;
  if (typeof document !== 'undefined') {
    let isHidden = false;
    const hide = ({ persisted }: PageTransitionEvent) => {
      isHidden = true;
      onSleep(persisted, persisted);
    };
    // Chromium gives no way to run last, so the app's own handlers may publish after this.
    addEventListener('pagehide', hide, { signal });
    addEventListener('pageshow', () => ((isHidden = false), onWake()), { signal });
    document.addEventListener('freeze', () => isHidden || onSleep(true, false), { signal });
    document.addEventListener('resume', () => isHidden || onWake(), { signal });
  }
  return () => controller.abort();
}
