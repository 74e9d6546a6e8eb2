// The pages that can be seen without a session.
import { type PropsWithChildren, useContext } from "hono/jsx";
import { PROBLEMS, type Refusal } from "../../../base/errors.ts";
import { Brand, Document } from "../../ui/document.tsx";
import { Input } from "../../ui/fields.tsx";
import { type Form, SECRET_FIELD } from "../../ui/form.ts";
import { Hidden, PostForm } from "../../ui/forms.tsx";
import { CurrentPage } from "../../ui/page-context.ts";
import { plural } from "../../ui/parts.tsx";
import { ASSETS } from "../assets/index.ts";
import { href } from "../web/paths.ts";
import { Page } from "./page.tsx";

/** A form that was turned away before it was read. */
export interface Unsent {
  action: string;
  values: URLSearchParams;
}

function SignedOutPage({ title, children }: PropsWithChildren<{ title: string }>) {
  return (
    <Document title={title} assets={ASSETS}>
      <main class="signed-out">
        <Brand />
        <div class="card padded stack">
          <h1>{title}</h1>
          {children}
        </div>
      </main>
    </Document>
  );
}

export function SignInPage({ form, ended }: { form: Form; ended?: boolean }) {
  return (
    <SignedOutPage title="Sign in">
      {ended && (
        <p class="banner info" role="status">
          Your session has ended. Sign in again to go on.
        </p>
      )}
      <PostForm form={form} action={href("/sign-in")}>
        <Hidden values={Object.entries(form.pick("next", "unsent"))} />
        <Input
          name={SECRET_FIELD}
          type="password"
          label="Key"
          hint="An Administrator's API key, ephemeral key or JWT. On a new deployment, use the bootstrap key."
          autocomplete="current-password"
          required
          autofocus
        />
        <button type="submit" class="button primary">
          Sign in
        </button>
      </PostForm>
    </SignedOutPage>
  );
}

function SendAgain({ unsent: { action, values } }: { unsent: Unsent }) {
  return (
    <form class="stack" method="post" action={action} enctype="multipart/form-data">
      <p>Your change has not been made yet, and what you typed is kept.</p>
      <Hidden values={values} />
      <button type="submit" class="button primary">
        Send it again
      </button>
    </form>
  );
}

export function ResumePage({ unsent }: { unsent: Unsent }) {
  return (
    <SignedOutPage title="You are signed in again">
      <SendAgain unsent={unsent} />
      <a href={href("")}>Discard it</a>
    </SignedOutPage>
  );
}

export function RefusedPage({ refusal: { code, detail, retryAfter }, unsent }: { refusal: Refusal; unsent?: Unsent }) {
  const Frame = useContext(CurrentPage) ? Page : SignedOutPage;
  return (
    <Frame title={PROBLEMS[code][1]}>
      <p class="banner bad" role="alert">
        {detail}
        {retryAfter !== undefined && ` Wait ${plural(retryAfter, "second")}.`}
      </p>
      {unsent && <SendAgain unsent={unsent} />}
      <p>
        <a href={href("")}>Back to the console</a>
      </p>
    </Frame>
  );
}

export function SharedOriginPage() {
  return (
    <SignedOutPage title="The console needs one more setting">
      <p>
        This host also serves your upstream API. A script from the upstream would share the console's origin, and could
        act as whoever is signed in. Choose one:
      </p>
      <h2>Give the console its own host (safer)</h2>
      <p>
        Route a second host name to this Worker and put it in <code>ADMIN_HOSTNAME</code>. The console and the admin API
        then answer only there.
      </p>
      <h2>Share this host</h2>
      <p>
        If the upstream never serves HTML or scripts that you do not trust, set <code>CONSOLE_SHARED_ORIGIN</code> to{" "}
        <code>true</code>.
      </p>
    </SignedOutPage>
  );
}
