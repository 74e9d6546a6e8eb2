import type { Child, PropsWithChildren } from "hono/jsx";
import { Document } from "../../ui/document.tsx";
import { usePageContext } from "../../ui/page-context.ts";
import { ASSETS } from "../assets/index.ts";
import { noticeOf } from "../web/notices.ts";
import { href } from "../web/paths.ts";
import { sectionsFor } from "../web/sections.ts";
import { Sidebar, TopBar } from "./navigation.tsx";

interface PageProps {
  title: string;
  lead?: Child;
  actions?: Child;
  narrow?: boolean;
}

/** The frame of every page behind the sign-in. */
export function Page({ title, lead, actions, narrow, children }: PropsWithChildren<PageProps>) {
  const pageContext = usePageContext();
  const { path, request } = pageContext.context;
  const sections = sectionsFor(pageContext.caller.principal);
  const current = sections.find((section) => `${path}/`.startsWith(href(`${section.path}/`)));
  const notice = noticeOf(pageContext);
  return (
    <Document title={title} assets={ASSETS} zone={request.method === "GET" ? pageContext.zone.name : undefined}>
      <a class="skip" href="#content">
        Skip to the content
      </a>
      <div class="shell">
        <TopBar />
        <Sidebar sections={sections} current={current} />
        <main id="content" class={narrow ? "narrow" : undefined}>
          <div class="heading">
            <div>
              {current && path !== href(current.path) && (
                <a class="back" href={href(current.path)}>
                  ← {current.title}
                </a>
              )}
              <h1>{title}</h1>
              {lead && <p class="lead">{lead}</p>}
            </div>
            {actions && <div class="actions">{actions}</div>}
          </div>
          {notice && (
            <p class="banner good" role="status">
              {notice}
            </p>
          )}
          {children}
        </main>
      </div>
    </Document>
  );
}
