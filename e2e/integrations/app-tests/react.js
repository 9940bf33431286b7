import { createElement } from 'react';
import { createRoot } from 'react-dom/client';
import { TopicsProvider, useSharedState, useSubscription } from 'tabtopics/react';
import { openMap } from 'tabtopics/state';
import { connect, reset } from 'tabtopics/testing';

afterEach(reset);

function Page() {
  const [theme] = useSharedState('settings', 'theme', 'light');
  const { messages } = useSubscription({ channels: ['news'] });
  return `${theme}: ${messages[0]?.message}`;
}

test('<TopicsProvider> connects to the same engine as the test', async () => {
  const container = document.createElement('div');
  const root = createRoot(container);
  root.render(createElement(TopicsProvider, null, createElement(Page)));

  const session = await connect();
  await (await openMap(session, 'settings')).set('theme', 'dark');
  // A subscription hears only what is published once it is open.
  while (container.textContent !== 'dark: hello') {
    await session.publish('news', 'hello');
    await new Promise((resolve) => setTimeout(resolve));
  }
  expect(container.textContent).toBe('dark: hello');
  root.unmount();
});
