import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { TopicsProvider } from 'tabtopics/react';
import { App } from './app.tsx';

navigator.serviceWorker?.register('/service-worker.js').catch(console.error);

createRoot(document.getElementById('root')!).render(
  <StrictMode>
    <TopicsProvider>
      <App />
    </TopicsProvider>
  </StrictMode>,
);
