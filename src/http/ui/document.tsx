import type { Child, PropsWithChildren } from "hono/jsx";
import { type Assets, KEY_ICON } from "./assets/index.ts";

export function Icon({ path }: { path: string }) {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={path} />
    </svg>
  );
}

export function Brand() {
  return (
    <span class="brand">
      <Icon path={KEY_ICON} />
      Keyward
    </span>
  );
}

interface DocumentProps {
  title: string;
  assets: Assets;
  /** Given only by a page that is safe to load again, should the browser be in another zone. */
  zone?: string;
  /** Follows the title in the browser's tab. */
  site?: string;
  /** More for the head, after the shared styles. */
  head?: Child;
}

export function Document({ title, assets, zone, site = "Keyward", head, children }: PropsWithChildren<DocumentProps>) {
  return (
    <html lang="en" data-zone={zone}>
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="robots" content="noindex" />
        <title>{`${title} · ${site}`}</title>
        <link rel="icon" href={assets.icon.address} />
        <link rel="stylesheet" href={assets.styles.address} />
        {head}
        <script type="module" src={assets.script.address} />
      </head>
      <body>{children}</body>
    </html>
  );
}
