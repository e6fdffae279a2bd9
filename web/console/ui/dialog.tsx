import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";

interface DialogProps {
  title: string;
  /** A drawer stands at the side, and has a button to close it. */
  isDrawer?: boolean;
  onClose(): void;
  children: ComponentChildren;
}

/** The browser keeps the focus inside it, closes it on Escape and gives the focus back. */
export function Dialog({ title, isDrawer, onClose, children }: DialogProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const heading = useId();
  useLayoutEffect(() => {
    const element = dialog.current;
    element?.setAttribute("closedby", "any");
    element?.showModal();
    return () => element?.close();
  }, []);
  return (
    <dialog
      ref={dialog}
      class={isDrawer ? "drawer" : ""}
      aria-labelledby={heading}
      onClose={() => dialog.current && onClose()}
    >
      <div class="row">
        <h2 id={heading}>{title}</h2>
        {isDrawer && (
          <button type="button" onClick={onClose}>
            Close
          </button>
        )}
      </div>
      {children}
    </dialog>
  );
}
