import * as v from '@tabtopics/common/checks';
import { typeNameOf } from '@tabtopics/core/wire';
import { checkTopicConfig } from '../shared/topic-config.ts';

/** The default of `reconnect.timeoutMs`. */
export const DEFAULT_RECONNECT_TIMEOUT_MS = 300_000;
/** The default of `reconnect.retryMs`. */
export const DEFAULT_RECONNECT_RETRY_MS = 5000;
/** The default of `reconnect.waitMs`. */
export const DEFAULT_RECONNECT_WAIT_MS = 10_000;

export const checkConnectOptions = v.options({
  name: v.checkName,
  topics(topics, label) {
    v.checkObject(topics, label);
    for (const [name, config] of Object.entries(topics as object)) {
      v.checkName(name, `A key of ${label}`);
      checkTopicConfig(config, `${label}["${name}"]`);
    }
  },
  defaultChannelCount: v.checkChannelCount,
  host: v.oneOf('auto', 'shared-worker', 'tab'),
  workerUrl: v.rule('a string or URL', (url) => url !== '' && /^(String|URL|TrustedScriptURL)$/.test(typeNameOf(url))),
  reconnect: v.options({ timeoutMs: v.checkPositive, retryMs: v.checkNonNegative, waitMs: v.checkPositive }),
});
