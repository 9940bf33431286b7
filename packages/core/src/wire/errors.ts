/** Says what kind of failure a `TopicError` is. */
export type TopicErrorCode =
  | 'INVALID_ARGUMENT'
  | 'INVALID_VALUE'
  | 'TOO_LARGE'
  | 'CLOSED'
  | 'DESTROYED'
  | 'CANCELLED'
  | 'TOPIC_FULL'
  | 'BACKLOG_FULL'
  | 'CONFIG_MISMATCH'
  | 'GROUP_MISMATCH'
  | 'UNKNOWN_GROUP'
  | 'NOT_OWNER'
  | 'NOT_LEADER'
  | 'CONFLICT'
  | 'OVERFLOW'
  | 'QUOTA_EXCEEDED'
  | 'STORAGE_FAILED'
  | 'STORAGE_RESET'
  | 'CONNECTION_LOST'
  | 'VERSION_MISMATCH'
  | 'UNSUPPORTED';

/**
 * Makes `instanceof` hold across copies of the package on one page. Subclasses keep the usual test.
 * The first release has no mark, so its errors are known by the `name` and `field` that their class gives them.
 */
export function brand(errorClass: { prototype: object }, name: string, field = 'name'): void {
  const mark = Symbol.for(`tabtopics.${name}`);
  const isInstance = (value: object) =>
    mark in value ||
    (value instanceof Error && value.constructor !== Error && value.name === name && Object.hasOwn(value, field));
  Object.defineProperty(errorClass.prototype, mark, { value: true });
  Object.defineProperty(errorClass, Symbol.hasInstance, {
    value(this: { prototype: object }, value: object) {
      return this === errorClass
        ? isInstance(Object(value))
        : Object.prototype.isPrototypeOf.call(this.prototype, value);
    },
  });
}

/** Every failure that tabtopics reports. `code` is stable; the message is for people. */
export class TopicError extends Error {
  /** Always `'TopicError'`. */
  override readonly name = 'TopicError';
  /** What kind of failure it is. */
  readonly code: TopicErrorCode;

  static {
    brand(this, 'TopicError', 'code');
  }

  constructor(
    code: TopicErrorCode,
    message: string,
    options?: {
      /** What lies beneath it. */
      cause?: unknown;
    },
  ) {
    super(message, { cause: options?.cause });
    this.code = code;
  }
}

/** Structured clone drops an error's class and fields, so errors travel as plain data. */
export interface WireError {
  code: TopicErrorCode;
  message: string;
  cause?: { name: string; message: string };
}

export function destroyedError(topicName: string): TopicError {
  return new TopicError('DESTROYED', `Topic "${topicName}" was destroyed. Call getTopic to create it again.`);
}

export function destroyedMapError(name: string): TopicError {
  return new TopicError('DESTROYED', `Map "${name}" was destroyed. Call openMap to create it again.`);
}

export function hasCode(error: unknown, code: TopicErrorCode): boolean {
  return error instanceof TopicError && error.code === code;
}

export function toWireError(error: unknown): WireError {
  const known = error instanceof TopicError;
  const cause = known ? error.cause : error;
  return {
    code: known ? error.code : 'STORAGE_FAILED',
    message: known ? error.message : `The engine failed: ${String(error)}`,
    ...(cause instanceof Error && { cause: { name: cause.name, message: cause.message } }),
  };
}

export function fromWireError({ code, message, cause }: WireError): TopicError {
  return new TopicError(code, message, { cause: cause && Object.assign(new Error(), cause) });
}
