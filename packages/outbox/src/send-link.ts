import type { SendContext } from './types.ts';

/** A symbol, so that it stays out of the public context yet survives a `send` that wraps `httpSender`. */
export const LINK: unique symbol = Symbol.for('tabtopics.outbox.link');

/** One send's part in renewing credentials. */
export interface Credentials {
  /** Runs the hook, unless another send has that in hand. */
  renew(onUnauthorized: () => unknown): Promise<void>;
  /** The same for a 403. False, with no run, if the value has had its renewal. */
  renewOnce(onUnauthorized: () => unknown): Promise<boolean>;
  /** The credentials worked, so the next 401 is a new matter. */
  noteAccepted(): Promise<void>;
}

/** What an outbox and `httpSender` tell each other about one send. */
export interface SendLink {
  readonly credentials: Credentials;
  /** Whether the server may still be at work on an earlier try, which had no answer. */
  readonly mayStillBeRunning: boolean;
  /** Replies that were handed to the app, whose connections the outbox frees once `send` has ended. */
  readonly responses: Response[];
  /** `gateway` means that a reply came, but not the server's own. */
  answeredBy?: 'server' | 'gateway';
}

export type LinkedContext = SendContext & { [LINK]?: SendLink };
