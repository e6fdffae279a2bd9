import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";

interface TabsProps {
  label: string;
  tabs: { title: string; link: string; isCurrent: boolean }[];
}

export function Tabs({ label, tabs }: TabsProps): VNode {
  const strip = useRef<HTMLElement>(null);
  useEffect(() => {
    const current = strip.current?.querySelector<HTMLElement>("[aria-current]");
    if (current) strip.current?.scrollTo(current.offsetLeft - (strip.current.clientWidth - current.clientWidth) / 2, 0);
  }, [tabs.findIndex(({ isCurrent }) => isCurrent)]);
  return (
    <nav ref={strip} class="tabs" aria-label={label}>
      {tabs.map(({ title, link, isCurrent }) => (
        <a key={link} href={link} aria-current={isCurrent ? "page" : undefined}>
          {title}
        </a>
      ))}
    </nav>
  );
}
