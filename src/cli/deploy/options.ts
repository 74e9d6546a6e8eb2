// The options that `init` and `deploy` share.
import { InvalidArgumentError, Option } from "commander";

export type Placement = { mode: "smart" } | { region: string } | { hostname: string };

export interface TargetOptions {
  name?: string;
  d1Location?: string;
  placement?: Placement;
}

const D1_LOCATIONS = ["wnam", "enam", "weur", "eeur", "apac", "oc"];

function asWorkerName(text: string): string {
  if (/^\w[\w-]*$/.test(text) && text === text.toLowerCase()) return text;
  throw new InvalidArgumentError("It may hold lower-case letters, digits, dashes and underscores.");
}

function asPlacement(given: string): Placement {
  const text = given.trim().toLowerCase();
  if (text === "smart") return { mode: "smart" };
  if (/^(aws|gcp|azure):[a-z\d-]+$/.test(text)) return { region: text };
  if (/^[a-z\d-]+(\.[a-z\d-]+)+$/.test(text)) return { hostname: text };
  throw new InvalidArgumentError("It must be smart, a cloud region such as aws:eu-west-1, or the origin's host name.");
}

export function placementLines(placement: Placement): string[] {
  return ["[placement]", ...Object.entries(placement).map(([field, value]) => `${field} = "${value}"`)];
}

export const targetOptions = (): Option[] => [
  new Option("--name <name>", "the Worker's name; each name has its own database and secrets").argParser(asWorkerName),
  new Option("--d1-location <location>", "where to create the database (default: near whoever deploys)").choices(
    D1_LOCATIONS,
  ),
  new Option("--placement <where>", "run the Worker near the origin: smart, a cloud region, or a host name").argParser(
    asPlacement,
  ),
];
