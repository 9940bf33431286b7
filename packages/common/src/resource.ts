import { Lifetime, type CloseAction, type Ending } from './lifetime.ts';

const lifetimes = new WeakMap<object, Lifetime>();

/** For the library's own use. Whatever is on the objects that users hold is released for good. */
export function lifetimeOf(resource: Resource): Lifetime {
  return lifetimes.get(resource)!;
}

/** The base of everything that has `close()`. */
export abstract class Resource {
  readonly #lifetime: Lifetime;

  declare [Symbol.asyncDispose]: () => Promise<void>;

  constructor(subject: string, logError: (error: unknown) => void, ending: Ending) {
    lifetimes.set(this, (this.#lifetime = new Lifetime(subject, logError, ending)));
    // Looked up now rather than on import, since a polyfill may load later.
    if (Symbol.asyncDispose) Resource.prototype[Symbol.asyncDispose] ??= closeSelf;
  }

  /** Keeps Vue from wrapping it in a reactive proxy, through which private fields cannot be read. */
  get [Symbol.toStringTag](): string {
    return 'tabtopics';
  }

  isActive(): boolean {
    return !this.#lifetime.refusal;
  }

  onClose(action: CloseAction): void {
    this.#lifetime.onEnd(action);
  }

  close(): Promise<void> {
    return this.#lifetime.close();
  }
}

function closeSelf(this: Resource): Promise<void> {
  return this.close();
}
