import '@fontsource-variable/inter/wght.css';
import './theme.css';
import './ui/controls.css';
import './ui/content.css';
import { QueryClientProvider } from '@tanstack/react-query';
import { createRoot } from 'react-dom/client';
import { queryClient } from './api/cache.js';
import { App } from './app.js';
import { applyTheme } from './shell/theme-switch.js';

applyTheme();
const root = document.getElementById('root');
if (root) {
  createRoot(root).render(
    <QueryClientProvider client={queryClient}>
      <App />
    </QueryClientProvider>,
  );
}
