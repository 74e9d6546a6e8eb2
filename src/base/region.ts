/** Where a replica lives: a Durable Object location hint, or wherever it is first called. */
export type Region = DurableObjectLocationHint | "anywhere";

type Location = Pick<IncomingRequestCfPropertiesGeographicInformation, "continent" | "longitude">;

/** The region nearest to a request's client, from `request.cf`. Undefined where Cloudflare gives no location. */
export function regionOf(location: Location | undefined): Region | undefined {
  // NaN fails every comparison, which leaves the continent's main region.
  const longitude = Number(location?.longitude ?? Number.NaN);
  switch (location?.continent) {
    case "NA":
      return longitude < -100 ? "wnam" : "enam";
    case "EU":
      return longitude > 18 ? "eeur" : "weur";
    case "AS":
      return longitude > 25 && longitude < 60 ? "me" : "apac";
    case "SA":
      return "sam";
    case "AF":
      return "afr";
    case "OC":
    case "AN":
      return "oc";
    default:
      return undefined;
  }
}
