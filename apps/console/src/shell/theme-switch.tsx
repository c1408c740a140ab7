import { Monitor, Moon, Sun } from 'lucide-react';
import { useEffect } from 'react';
import { recall, remember, useRemembered } from '../remembered.js';
import { Button } from '../ui/button.js';

const KEY = 'theme';
const THEMES = {
  system: { icon: Monitor, next: 'light' },
  light: { icon: Sun, next: 'dark' },
  dark: { icon: Moon, next: null },
};

export function applyTheme(theme = recall(KEY)): void {
  document.documentElement.style.colorScheme = theme ?? '';
}

export function ThemeSwitch() {
  const chosen = useRemembered(KEY);
  useEffect(() => applyTheme(chosen), [chosen]);
  const name = chosen === 'light' || chosen === 'dark' ? chosen : 'system';
  const { icon, next } = THEMES[name];
  return <Button look="quiet" icon={icon} label={`Theme: ${name}`} onClick={() => remember(KEY, next)} />;
}
