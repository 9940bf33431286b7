import { createElement } from 'react';
import { createRoot } from 'react-dom/client';
import { TopicsProvider, useSubscription } from 'tabtopics/react';
import { connect, reset } from 'tabtopics/testing';

afterEach(reset);

function Page() {
  const { messages } = useSubscription({ channels: ['news'] });
  return messages[0]?.message;
}

test('<TopicsProvider> connects to the same engine as the test', async () => {
  const container = document.createElement('div');
  const root = createRoot(container);
  root.render(createElement(TopicsProvider, null, createElement(Page)));

  const session = await connect();
  // A subscription hears only what is published once it is open.
  while (container.textContent !== 'hello') {
    await session.publish('news', 'hello');
    await new Promise((resolve) => setTimeout(resolve));
  }
  expect(container.textContent).toBe('hello');
  root.unmount();
});
