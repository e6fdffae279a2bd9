import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { access, codeOf, get, storedToken, storeToken } from "./api.ts";
import { HOME, type Route, useRoute } from "./route.ts";
import { SignIn } from "./screens/sign-in.tsx";
import { TopicScreen } from "./screens/topic.tsx";
import { Topics } from "./screens/topics.tsx";
import { Confirmations } from "./ui/confirm.tsx";
import { Notices } from "./ui/notices.tsx";
import { Empty } from "./ui/states.tsx";
import { ThemePicker } from "./ui/theme.tsx";

/** Only an admin of all topics may list them, so that request tells whether the token will do. */
async function refusal(): Promise<Error | undefined> {
  const error = await get([], { limit: 1 }).then(
    () => undefined,
    (thrown: Error) => thrown,
  );
  return ["unauthenticated", "token_expired", "forbidden"].includes(codeOf(error) ?? "") ? error : undefined;
}

function Screen({ segments: [first, topic, ...below], query }: Route): VNode {
  if (first === undefined) return <Topics query={query} />;
  if (first === "topics" && topic) return <TopicScreen key={topic} topic={topic} below={below} query={query} />;
  return (
    <>
      <h1>Not found</h1>
      <Empty title="The console has no such screen">
        <a href={HOME}>See all topics</a>
      </Empty>
    </>
  );
}

/** A control with `data-shortcut` is reached by that key, unless something is being typed or a dialog is open. */
function pressShortcut(event: KeyboardEvent): void {
  const isBusy = (event.target as Element).closest("input, textarea, select, dialog");
  if (isBusy || event.ctrlKey || event.metaKey || event.altKey) return;
  const control = document.querySelector<HTMLElement>(`[data-shortcut="${CSS.escape(event.key)}"]`);
  if (!control) return;
  event.preventDefault();
  control.focus();
  control.click();
}

export function App(): VNode {
  const route = useRoute();
  const main = useRef<HTMLElement>(null);
  const [signIn, setSignIn] = useState<{ refused?: Error }>();
  const enter = async (token: string | undefined): Promise<void> => {
    storeToken(token);
    setSignIn({ refused: await refusal() });
  };
  useEffect(() => {
    void enter(storedToken());
    addEventListener("keydown", pressShortcut);
    access.on("refused", ({ data }) => setSignIn({ refused: data }));
  }, []);

  const place = route.segments.slice(1).reverse().join(" · ");
  useEffect(() => {
    document.title = `${place || "Topics"} · Tidelog`;
    // The link that was followed has gone with its screen, and would leave the keyboard at the top of the page.
    if (signIn && document.activeElement === document.body) main.current?.focus({ preventScroll: true });
  }, [place]);
  useEffect(() => void scrollTo(0, 0), [route.segments[1], route.query.after, route.query.skip]);

  return (
    <>
      <header class="bar">
        <button type="button" class="skip" onClick={() => main.current?.focus()}>
          Skip to content
        </button>
        <a class="brand" href={HOME}>
          <svg viewBox="0 0 24 24" aria-hidden="true">
            <path d="M2 8q5-6 10 0t10 0M2 17q5-6 10 0t10 0" />
          </svg>
          Tidelog
        </a>
        <ThemePicker />
        {signIn && !signIn.refused && storedToken() && (
          <button type="button" onClick={() => enter(undefined)}>
            Sign out
          </button>
        )}
      </header>
      <main ref={main} tabIndex={-1}>
        {signIn?.refused ? <SignIn refused={signIn.refused} enter={enter} /> : signIn && <Screen {...route} />}
      </main>
      <Confirmations />
      <Notices />
    </>
  );
}
