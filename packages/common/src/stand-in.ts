// Vitest leaves installed packages to Node, so its alias of `tabtopics` does not reach an extension that connects by
// itself. Loading `tabtopics/testing` leaves its `connect` here for such an extension. Neither half acts in a browser.
import { TopicError, hasCode } from '@tabtopics/core/wire';

let standIn: unknown;

const isNode = () => Boolean((globalThis as { process?: { versions?: { node?: string } } }).process?.versions?.node);

export function offerStandIn(connect: unknown): void {
  standIn = connect;
}

/** Calls `connect`, or the stand-in if that fails for want of a browser. */
export async function connectOrStandIn<Options, Session>(
  connect: (options: Options) => Promise<Session>,
  options: Options,
): Promise<Session> {
  try {
    return await connect(options);
  } catch (cause) {
    if (!hasCode(cause, 'UNSUPPORTED') || !isNode()) throw cause;
    if (standIn) return (standIn as typeof connect)(options);
    const remedy = "In a test, add import 'tabtopics/testing' to the test or its setup file, even if it is aliased.";
    throw new TopicError('UNSUPPORTED', `tabtopics needs a browser. ${remedy}`, { cause });
  }
}
