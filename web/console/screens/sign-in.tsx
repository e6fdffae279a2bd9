import type { VNode } from "preact";
import { codeOf, storedToken } from "../api.ts";
import { Field, Form, type Values } from "../ui/form.tsx";

interface SignInProps {
  refused: Error;
  enter(token: string): Promise<void>;
}

export function SignIn({ refused, enter }: SignInProps): VNode {
  const submit = async ({ token = "" }: Values): Promise<undefined> => {
    const bare = token.trim().replace(/^Bearer +/i, "");
    if (!/^[ -~]+$/.test(bare)) throw new Error("That is not a token: copy it again.");
    await enter(bare);
  };
  // Without a token, a refusal is news only if it is about something else.
  const isNews = storedToken() || codeOf(refused) === "forbidden" || !refused.message.includes("Bearer");
  return (
    <div class="card stack narrow">
      <h1>Sign in</h1>
      <p>
        The console needs a token that is an admin of all topics. With the Worker's secret in{" "}
        <code>TIDELOG_SECRET</code>, this makes one:
      </p>
      <pre>npx tidelog token you --admin "**"</pre>
      <Form verb="Sign in" submit={submit}>
        <Field label="Admin token" name="token" type="password" hint="It is kept until this tab closes." required />
        {isNews && (
          <p class="problem" role="alert">
            {refused.message}
          </p>
        )}
      </Form>
    </div>
  );
}
