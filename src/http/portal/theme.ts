// Turns PORTAL_COLOR into the page's colours, so that text keeps WCAG's 4.5:1 whatever the operator chose.

type Color = number[];

const DEFAULT_COLOR = "#3b54d6";
/** A little over 4.5, for the rounding to whole channels. */
const LEAST_CONTRAST = 4.6;

function parse(hex: string): Color {
  const digits = hex.length === 4 ? hex.replace(/\w/g, "$&$&") : hex;
  return [...Uint8Array.fromHex(digits.slice(1))];
}

const toHex = (color: Color): string => `#${Uint8Array.from(color, Math.round).toHex()}`;

const [BLACK, WHITE] = [parse("#000"), parse("#fff")];
/** `--surface` and `--sunken` in ui/assets/base.css. No text has a background with less contrast than `sunken`, but the wash. */
const LIGHT = { surface: WHITE, sunken: parse("#f1f3f6"), ink: BLACK };
const DARK = { surface: parse("#171b23"), sunken: parse("#20252f"), ink: WHITE };

function luminance(color: Color): number {
  const [red = 0, green = 0, blue = 0] = color
    .map((channel) => channel / 255)
    .map((share) => (share <= 0.04045 ? share / 12.92 : ((share + 0.055) / 1.055) ** 2.4));
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
}

function contrast(left: Color, right: Color): number {
  const ratio = (luminance(left) + 0.05) / (luminance(right) + 0.05);
  return Math.max(ratio, 1 / ratio);
}

function mix(from: Color, to: Color, share: number): Color {
  return from.map((channel, index) => Math.round(channel + ((to[index] ?? 0) - channel) * share));
}

/** One of the two always reaches 4.5:1. */
function inkOn(background: Color): Color {
  return contrast(background, WHITE) >= 4.5 ? WHITE : BLACK;
}

function palette(brand: Color, { surface, sunken, ink }: typeof LIGHT, panel: Color): Record<string, Color> {
  const wash = mix(surface, brand, 0.1);
  const shades = Array.from({ length: 20 }, (_, step) => mix(brand, ink, step / 20));
  const isReadable = (shade: Color): boolean =>
    [sunken, wash].every((under) => contrast(shade, under) >= LEAST_CONTRAST);
  const accent = shades.find(isReadable) ?? ink;
  // A button in a colour close to the page's would not look like one.
  const solid = contrast(brand, surface) >= 1.3 ? brand : accent;
  return { accent, "accent-wash": wash, solid, "on-solid": inkOn(solid), panel, "on-panel": inkOn(panel) };
}

export function themeCss(color: string = DEFAULT_COLOR): string {
  const brand = parse(color);
  const light = palette(brand, LIGHT, brand);
  const dark = palette(brand, DARK, mix(DARK.surface, brand, 0.22));
  const pairs = Object.entries(light).map(
    ([name, value]) => `  --${name}: light-dark(${toHex(value)}, ${toHex(dark[name] ?? value)});\n`,
  );
  return `:root {\n${pairs.join("")}}\n`;
}

export function themeIcon(color: string = DEFAULT_COLOR): string {
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="8" fill="${color}"/>
<circle cx="16" cy="16" r="6" fill="${toHex(inkOn(parse(color)))}"/></svg>`;
}
