import type { VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";

const THEME_KEY = "tidelog.console.theme";
const SYSTEM = "light dark";

export function ThemePicker(): VNode {
  const [scheme, setScheme] = useState(() => localStorage.getItem(THEME_KEY) ?? SYSTEM);
  useLayoutEffect(() => {
    document.documentElement.style.colorScheme = scheme;
    localStorage.setItem(THEME_KEY, scheme);
  }, [scheme]);
  return (
    <select aria-label="Theme" value={scheme} onChange={(event) => setScheme(event.currentTarget.value)}>
      <option value={SYSTEM}>System</option>
      <option value="light">Light</option>
      <option value="dark">Dark</option>
    </select>
  );
}
