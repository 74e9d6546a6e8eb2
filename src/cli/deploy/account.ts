// What a Cloudflare account already holds. Wrangler has no command that shows all of it, so this asks the API,
// signed in as wrangler is.
import { existsSync } from "node:fs";
import * as http from "node:http";
import { Stopped } from "../failure.ts";
import { type Project, runWrangler } from "./wrangler.ts";

export interface DeployedBinding {
  type: string;
  name: string;
  database_id?: string;
  /** The older name of `database_id`. */
  id?: string;
  namespace_id?: string;
  service?: string;
  entrypoint?: string;
}

export interface DeployedWorker {
  bindings: DeployedBinding[];
  secretNames: string[];
  onWorkersDev: boolean;
}

export interface Account {
  id: string;
  worker(name: string): Promise<DeployedWorker | undefined>;
  database(name: string): Promise<{ uuid: string; num_tables?: number } | undefined>;
  createDatabase(name: string, location: string): Promise<{ uuid: string }>;
  namespace(title: string): Promise<{ id: string } | undefined>;
}

const NO_SUCH_WORKER = [10007, 10090];
const NO_SUCH_DATABASE = [7404];
const TIMEOUT_MS = 60_000;

class ApiRefusal extends Stopped {
  codes: number[] = [];
}

/** Only an answer that says "there is none" counts as one. In doubt the deploy stops, since a guess could swap a database or a salt. */
function unlessMissing(codes: number[]): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof ApiRefusal && error.codes.some((code) => codes.includes(code)))) throw error;
  };
}

function credentialHeaders(): Record<string, string> {
  const { status, stdout } = runWrangler(["auth", "token", "--json"]);
  const json = /^\{.*^\}/ms.exec(stdout)?.[0];
  if (status !== 0 || !json) {
    throw new Stopped("Nothing was deployed. Sign in first with npx wrangler login, or set CLOUDFLARE_API_TOKEN.");
  }
  const { token, key, email } = JSON.parse(json);
  return token ? { authorization: `Bearer ${token}` } : { "x-auth-key": key, "x-auth-email": email };
}

function connect({ config, worker }: Project) {
  const { env } = process;
  const region = env.CLOUDFLARE_COMPLIANCE_REGION ?? worker.compliance_region ?? config.compliance_region;
  const host = region === "fedramp_high" ? "api.fed.cloudflare.com" : "api.cloudflare.com";
  const baseUrl = env.CLOUDFLARE_API_BASE_URL ?? env.CF_API_BASE_URL ?? `https://${host}/client/v4`;
  const headers = { ...credentialHeaders(), "content-type": "application/json" };
  // Wrangler obeys HTTPS_PROXY. Older versions of Node cannot.
  http.setGlobalProxyFromEnv?.();

  return async <Result>(path: string, body?: object): Promise<Result> => {
    const init = { method: body ? "POST" : "GET", headers, body: JSON.stringify(body) };
    const reply = (await fetch(baseUrl + path, { ...init, signal: AbortSignal.timeout(TIMEOUT_MS) })
      .then((response) => response.json())
      .catch(() => ({}))) as { success?: boolean; result?: Result; errors?: { code: number; message: string }[] };
    if (reply.success && reply.result) return reply.result;
    const errors = reply.errors ?? [];
    const cause = errors.map(({ code, message }) => `${message} (${code})`).join("; ") || "no usable answer";
    const refusal = new ApiRefusal(`Nothing was deployed. Cloudflare's API, asked for ${path}, gave: ${cause}.`);
    throw Object.assign(refusal, { codes: errors.map(({ code }) => code) });
  };
}

function onlyAccount(accounts: { id: string; name: string }[]): string {
  if (accounts.length === 1 && accounts[0]) return accounts[0].id;
  const advice = 'Choose one with --account ID, or put account_id = "ID" at the top of wrangler.toml.';
  const lines = accounts.map(({ id, name }) => `  ${id}  ${name}`);
  throw new Stopped([`Nothing was deployed: you can use ${accounts.length} accounts. ${advice}`, ...lines].join("\n"));
}

/** Wrangler takes its token and its account from these files too. The environment wins, then the first file. */
export function loadWranglerVariables(): void {
  for (const file of [".env.local", ".env"]) if (existsSync(file)) process.loadEnvFile(file);
}

export async function openAccount(project: Project, chosen: string | undefined): Promise<Account> {
  const api = connect(project);
  const { CLOUDFLARE_ACCOUNT_ID, CF_ACCOUNT_ID } = process.env;
  const configured = project.worker.account_id || project.config.account_id || CLOUDFLARE_ACCOUNT_ID || CF_ACCOUNT_ID;
  const id = chosen || configured || onlyAccount(await api("/accounts?per_page=50"));
  const root = `/accounts/${id}`;
  return {
    id,
    async worker(name) {
      const script = `${root}/workers/scripts/${name}`;
      const secrets = await api<{ name: string }[]>(`${script}/secrets`).catch(unlessMissing(NO_SUCH_WORKER));
      if (!secrets) return undefined;
      const { bindings } = await api<{ bindings: DeployedBinding[] }>(`${script}/settings`);
      const { enabled } = await api<{ enabled: boolean }>(`${script}/subdomain`);
      return { bindings, secretNames: secrets.map((secret) => secret.name), onWorkersDev: enabled };
    },
    database: (name) =>
      api<{ uuid: string }>(`${root}/d1/database/${encodeURIComponent(name)}`).catch(unlessMissing(NO_SUCH_DATABASE)),
    createDatabase: (name, location) => api(`${root}/d1/database`, { name, primary_location_hint: location }),
    async namespace(title) {
      const namespaces = await api<{ id: string; title: string }[]>(`${root}/storage/kv/namespaces?per_page=100`);
      return namespaces.find((namespace) => namespace.title === title);
    },
  };
}
