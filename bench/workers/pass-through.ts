// The ceiling for a gateway: hand the request to the service binding as it is.
export default {
  fetch(request: Request, env: { UPSTREAM: Fetcher }): Promise<Response> {
    return env.UPSTREAM.fetch(request);
  },
};
