import type { PropsWithChildren } from "hono/jsx";
import { ASSETS, addressOf } from "../console/assets/index.ts";
import { KEY_ICON } from "../console/web/sections.ts";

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

/** `zone` is given only by a page that is safe to load again, should the browser be in another. */
export function Document({ title, zone, children }: PropsWithChildren<{ title: string; zone?: string }>) {
  return (
    <html lang="en" data-zone={zone}>
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="robots" content="noindex" />
        <title>{`${title} · Keyward`}</title>
        <link rel="icon" href={addressOf(ASSETS.icon)} />
        <link rel="stylesheet" href={addressOf(ASSETS.styles)} />
        <script type="module" src={addressOf(ASSETS.script)} />
      </head>
      <body>{children}</body>
    </html>
  );
}
