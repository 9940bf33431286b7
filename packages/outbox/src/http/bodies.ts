// A body that nobody reads keeps its connection, and a browser has only six for each server.
import { ignore, systemTimers } from '@tabtopics/common/waiting';

const MAX_EXCERPT_LENGTH = 500;
const MAX_KEPT_BYTES = 1024 * 1024;
const MAX_KEEPING_MS = 2000;

/** Does nothing to a body that is being read. */
export function discardBody(response: Response): void {
  response.body?.cancel?.().catch(ignore);
}

/** Frees the connection of a reply that the app may yet read. A body that is small and prompt stays readable. */
export async function releaseBody(response: Response): Promise<void> {
  if (!response.body?.getReader || response.bodyUsed || response.body.locked) return;
  // Whatever is read from a clone is kept in memory for the original.
  const reader = response.clone().body!.getReader();
  const giveUp = () => {
    reader.cancel().catch(ignore);
    discardBody(response);
  };
  const cancelTimer = systemTimers.setTimer(giveUp, MAX_KEEPING_MS);
  for (let bytes = 0; bytes <= MAX_KEPT_BYTES;) {
    const chunk = await reader.read().catch(ignore);
    if (!chunk?.value) return cancelTimer();
    bytes += chunk.value.length;
  }
  cancelTimer();
  giveUp();
}

/** The status and the start of the body, or as much of it as comes. */
export async function describe({ status, body }: Response): Promise<string> {
  const reader = body?.getReader?.();
  let excerpt = '';
  if (reader) {
    const decoder = new TextDecoder();
    while (excerpt.length < MAX_EXCERPT_LENGTH) {
      const chunk = await reader.read().catch(ignore);
      if (!chunk?.value) break;
      excerpt += decoder.decode(chunk.value, { stream: true });
    }
    reader.cancel().catch(ignore);
  }
  return excerpt ? `HTTP ${status}: ${excerpt.slice(0, MAX_EXCERPT_LENGTH)}` : `HTTP ${status}`;
}
