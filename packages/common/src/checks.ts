import {
  MAX_CHANNEL_COUNT,
  MAX_FILTER_DEPTH,
  MAX_NAME_LENGTH,
  TopicError,
  isRecord,
  measure,
  typeNameOf,
  snapshot,
} from '@tabtopics/core/wire';

/** Throws `INVALID_ARGUMENT`, naming `label`, unless the value is acceptable. */
export type Check = (value: unknown, label: string) => void;

export function invalid(label: string, expected: string, value: unknown): TopicError {
  let found = typeNameOf(value);
  if (typeof value === 'string') found = value.length > 40 ? `${value.length} characters` : JSON.stringify(value);
  else if (Object(value) !== value) found = String(value);
  return new TopicError('INVALID_ARGUMENT', `${label} must be ${expected}, not ${found}.`);
}

export function rule(expected: string, isValid: (value: unknown) => boolean): Check {
  return (value, label) => {
    if (!isValid(value)) throw invalid(label, expected, value);
  };
}

export function isWithinNameLimit(text: string): boolean {
  return text.length <= MAX_NAME_LENGTH || (text.length <= 2 * MAX_NAME_LENGTH && [...text].length <= MAX_NAME_LENGTH);
}

export function integerIn(min: number, max: number): Check {
  const expected = max < Infinity ? `an integer from ${min} to ${max}` : `an integer of ${min} or more`;
  return rule(
    expected,
    (value) => typeof value === 'number' && Math.floor(value) === value && value >= min && value <= max,
  );
}

export function oneOf(...choices: string[]): Check {
  return rule(`one of '${choices.join("', '")}'`, (value) => choices.includes(value as string));
}

export function orFunction(check: Check): Check {
  return (value, label) => typeof value === 'function' || check(value, label);
}

export function arrayOf(check: Check): Check {
  return (value, label) => {
    if (!Array.isArray(value)) throw invalid(label, 'an array', value);
    for (const item of value) check(item, `${label}[]`);
  };
}

/** An options object, or nothing. An option that is `undefined` counts as not given. */
export function options(checks: Record<string, Check>): Check {
  return (value, label) => {
    if (value === undefined) return;
    checkObject(value, label);
    for (const [key, option] of Object.entries(value as object)) {
      if (!Object.hasOwn(checks, key)) {
        throw new TopicError('INVALID_ARGUMENT', `${label}.${key} is unknown. Use ${Object.keys(checks).join(', ')}.`);
      }
      if (option !== undefined) checks[key]!(option, `${label}.${key}`);
    }
  };
}

/** For a call that looks as if it might take options, which would otherwise be silently ignored. */
export function checkNoOptions(options: unknown, method: string, remedy: string): void {
  if (options !== undefined) throw new TopicError('INVALID_ARGUMENT', `${method} takes no options. ${remedy}`);
}

export const checkObject = rule('an object', isRecord);
export const checkName = rule(
  `a string of 1 to ${MAX_NAME_LENGTH} characters`,
  (value) => typeof value === 'string' && value !== '' && isWithinNameLimit(value),
);
export const checkBoolean = rule('true or false', (value) => typeof value === 'boolean');
export const checkFunction = rule('a function', (value) => typeof value === 'function');
export const checkSignal = rule(
  'an AbortSignal',
  (value) => typeof (value as AbortSignal | null)?.aborted === 'boolean',
);
export const checkPositive = rule('a number above 0', (value) => typeof value === 'number' && value > 0);
export const checkNonNegative = rule('a number of 0 or more', (value) => typeof value === 'number' && value >= 0);
export const checkCount = integerIn(1, Infinity);
export const checkChannelCount = integerIn(1, MAX_CHANNEL_COUNT);
export const checkPositions = rule('a Map of channel to position', (value) => value instanceof Map);
export const checkRetry = options({
  maxAttempts: checkCount,
  minDelayMs: checkNonNegative,
  maxDelayMs: checkNonNegative,
});

/** Only that it is data and within limits. The engine, which runs it, checks its operators and paths. */
export const checkFilter: Check = (value, label) => {
  checkObject(value, label);
  try {
    measure(value, MAX_FILTER_DEPTH, label);
    snapshot(value);
  } catch (cause) {
    if (cause instanceof TopicError) throw cause;
    const message = `${label} must be plain data, with no $where or other function: ${String(cause)}`;
    throw new TopicError('INVALID_ARGUMENT', message, { cause });
  }
};

export const checkExtractor: Check = (value, label) => {
  for (const path of isRecord(value) ? Object.values(value) : [value]) checkName(path, label);
};
