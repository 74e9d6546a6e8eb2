import type { PropsWithChildren } from "hono/jsx";
import { hasUpstream } from "../../../gateway/gateway.ts";
import { usePageContext } from "../../../ui/page-context.ts";
import { Badge, Card, LinkButton } from "../../../ui/parts.tsx";
import { href } from "../../web/paths.ts";

function Step({ title, done, children }: PropsWithChildren<{ title: string; done?: boolean }>) {
  return (
    <li class={done ? "good" : "info"}>
      <h3>
        {title} {done && <Badge tone="good">Done</Badge>}
      </h3>
      {children}
    </li>
  );
}

/** For a deployment in which no client's key has been used. */
export function Guide({ hasKey }: { hasKey: boolean }) {
  const { runtime, context } = usePageContext();
  return (
    <Card title="Get started">
      <ol class="steps">
        <Step title="Create your first key" done={hasKey}>
          <p>Each client of your API gets a key of its own. Keyward shows it once, and keeps only its hash.</p>
          <div class="actions">
            <LinkButton kind={hasKey ? undefined : "primary"} needs="Admin.ApiKeys.Create" to={href("/keys/new")}>
              {hasKey ? "Create another" : "Create key"}
            </LinkButton>
          </div>
        </Step>
        <Step title="Make your first call">
          <p>
            Put the key in place of <code>$KEY</code>, and run this. The answer says whose key it is.
          </p>
          <pre id="first-call">{`curl -H "${runtime.settings.keyHeaders[0]}: $KEY" ${context.origin}/keyward/whoami`}</pre>
          <div class="actions">
            <LinkButton kind={hasKey ? "primary" : undefined} to={href("")}>
              I have made the call
            </LinkButton>
            <button type="button" class="button" data-copy="first-call" aria-live="polite">
              Copy
            </button>
            <LinkButton needs="Admin.Security.View" to={href("/requests")}>
              If it failed, see why
            </LinkButton>
          </div>
        </Step>
        <Step title="Protect your own API">
          <p>
            {hasUpstream(runtime)
              ? "Keyward forwards each call that the policy allows to your API. Say there which paths need which keys."
              : "Set UPSTREAM_URL, and Keyward forwards each call that the policy allows to your API. Or have your own server ask POST /keyward/verify."}
          </p>
          <div class="actions">
            <LinkButton needs="Admin.Settings.View" to={href("/policy")}>
              Open the policy
            </LinkButton>
          </div>
        </Step>
      </ol>
    </Card>
  );
}
