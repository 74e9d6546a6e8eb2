import { assetsFor } from "../../ui/assets/index.ts";
import { CONSOLE_PATH } from "../web/paths.ts";
import files from "./bundled.json";

export const ASSETS = assetsFor(CONSOLE_PATH, "console", files);
