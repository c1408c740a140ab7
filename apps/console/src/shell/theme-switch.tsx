import { Monitor, Moon, Sun } from 'lucide-react';
import { useEffect } from 'react';
import { readStored, writeStored, useStored } from '../local-storage.js';
import { Button } from '../ui/button.js';

const KEY = 'theme';
const THEMES = {
  system: { icon: Monitor, next: 'light' },
  light: { icon: Sun, next: 'dark' },
  dark: { icon: Moon, next: null },
};

export function applyTheme(theme = readStored(KEY)): void {
  document.documentElement.style.colorScheme = theme ?? '';
}

export function ThemeSwitch() {
  const chosen = useStored(KEY);
  useEffect(() => applyTheme(chosen), [chosen]);
  const name = chosen === 'light' || chosen === 'dark' ? chosen : 'system';
  const { icon, next } = THEMES[name];
  return (
    <Button variant="quiet" icon={icon} label={`Theme: ${name}`} onClick={() => writeStored(KEY, next)} />
  );
}
