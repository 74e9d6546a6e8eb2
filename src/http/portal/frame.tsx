import type { Child, PropsWithChildren } from "hono/jsx";
import type { Settings } from "../../base/settings.ts";
import { portalOf } from "../../domain/portal/identify.ts";
import { Document } from "../ui/document.tsx";
import { usePageContext } from "../ui/page-context.ts";
import { assetsOf } from "./assets/index.ts";
import { href } from "./paths.ts";

interface FrameProps {
  brand: Settings["portal"];
  title: string;
  lead?: Child;
  returnUrl?: string | null;
  signedIn?: boolean;
  wide?: boolean;
  zone?: string;
}

/** The frame of every page, with or without a session. */
export function Frame({
  brand,
  title,
  lead,
  returnUrl,
  signedIn,
  wide,
  zone,
  children,
}: PropsWithChildren<FrameProps>) {
  const site = brand.name ?? "API portal";
  return (
    <Document title={title} site={site} assets={assetsOf(brand)} zone={zone}>
      <div class="portal">
        <header class="panel">
          <p class="operator">{site}</p>
          <p class="tagline">Your API keys, plan and usage.</p>
          {returnUrl && (
            <a href={returnUrl} rel="noreferrer">
              {`← Return to ${brand.name ?? new URL(returnUrl).hostname}`}
            </a>
          )}
          {signedIn && (
            <form method="post" action={href("/sign-out")}>
              <button type="submit">Sign out</button>
            </form>
          )}
        </header>
        <main class={wide ? undefined : "narrow"}>
          <div>
            <h1>{title}</h1>
            {lead && <p class="lead">{lead}</p>}
          </div>
          {children}
        </main>
      </div>
    </Document>
  );
}

/** The frame of a page in a session. */
export function Page(props: PropsWithChildren<Pick<FrameProps, "title" | "lead" | "wide">>) {
  const { runtime, caller, context, zone } = usePageContext();
  return (
    <Frame
      {...props}
      brand={runtime.settings.portal}
      returnUrl={portalOf(caller.principal).returnUrl}
      zone={context.request.method === "GET" ? zone.name : undefined}
      signedIn
    />
  );
}
