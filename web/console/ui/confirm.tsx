import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { EventTarget } from "tidelog";
import { Dialog } from "./dialog.tsx";

export interface Question {
  title: string;
  /** What will be lost. */
  text: string;
  /** On the button that goes ahead. */
  verb: string;
}

type Asked = Question & { answer(yes: boolean): void };

const questions = new EventTarget<{ asked: Asked }>();

export function ask(question: Question): Promise<boolean> {
  return new Promise((answer) => questions.emit("asked", { ...question, answer }));
}

export function Confirmations(): VNode | null {
  const [asked, setAsked] = useState<Asked>();
  useEffect(() => questions.on("asked", ({ data }) => setAsked(data)), []);
  if (!asked) return null;
  const answer = (yes: boolean) => (): void => {
    asked.answer(yes);
    setAsked(undefined);
  };
  return (
    <Dialog title={asked.title} onClose={answer(false)}>
      <p>{asked.text}</p>
      <div class="actions end">
        <button type="button" onClick={answer(false)}>
          Go back
        </button>
        <button type="button" class="primary danger" onClick={answer(true)}>
          {asked.verb}
        </button>
      </div>
    </Dialog>
  );
}
